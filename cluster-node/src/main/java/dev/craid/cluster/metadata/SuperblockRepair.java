package dev.craid.cluster.metadata;

import dev.craid.disk.BlockingIo;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Writes a superblock again where its member cannot read it. The member has been open since this
 * node last read it, so it is known to be the same disk. The token is held, by this node or by the
 * sender of the message that it handles.
 */
public final class SuperblockRepair {
  private static final Logger LOG = LoggerFactory.getLogger(SuperblockRepair.class);

  private SuperblockRepair() {}

  /** A member that takes no write is left to the next update. */
  public static void run(BlockingIo io, List<Member> members) throws IOException {

    Waits.forEach(
        members,
        member ->
            () -> {
              try {
                if (pageOf(io, member.disk()).isEmpty()) {
                  new MemberMetadata(io).writeSuperblock(member.disk(), member.stored());
                  LOG.warn(
                      "{}: rewrote the unreadable superblock of {}",
                      member.stored().shortName(),
                      member.disk());
                }
              } catch (MemberFailure _) {
                // Reading the roster finds that too.
              }
            });
  }

  public static boolean mayMend(IOException problem) {
    return problem instanceof MemberFailure failure && failure.kind() == MemberFailure.Reason.ERROR;
  }

  /** The superblock's page, unless it has a bad sector. */
  public static Optional<byte[]> pageOf(BlockingIo io, MemberDisk disk) throws IOException {
    try {
      return Optional.of(io.read(disk, Superblock.OFFSET_BYTES, Superblock.SIZE_BYTES));
    } catch (MemberFailure failure) {
      failure.requireError();
      return Optional.empty();
    }
  }
}
