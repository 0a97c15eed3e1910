package dev.craid.tools.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoop;
import dev.craid.md.FormatException;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.raid.member.Assembly;
import dev.craid.raid.member.IoPermit;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberMeters;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.time.Clock;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.function.Consumer;
import java.util.stream.Collectors;

/** Assembles an array outside any cluster. */
final class OfflineRoster {
  private static final Duration MEMBER_TIMEOUT = Duration.ofSeconds(30);

  private OfflineRoster() {}

  /** Leaves out the disks whose superblock cannot be read, unless none would be left. */
  static List<BlockDevice> readable(BlockingIo io, List<BlockDevice> disks, Consumer<String> warn)
      throws InterruptedIOException {
    var readable = new ArrayList<>(disks);
    for (BlockDevice disk : disks) {
      try {
        var _ = new MemberMetadata(io).readSuperblock(disk);
      } catch (InterruptedIOException e) {
        throw e;
      } catch (FormatException _) {
        // The user may have named the wrong disk, so that is a refusal.
      } catch (IOException e) {
        warn.accept(
            "leaving out %s, whose superblock cannot be read: %s"
                .formatted(disk.address(), e.getMessage()));
        readable.remove(disk);
      }
    }
    return readable.isEmpty() ? disks : readable;
  }

  /** Refuses disks that are not all of one array. The roster may be unusable. */
  static Roster read(BlockingIo io, List<BlockDevice> disks) throws IOException {
    var found = new ArrayList<Assembly.Found>();
    List<IoLoop> loops = Collections.nCopies(io.loop().index() + 1, io.loop());
    for (BlockDevice disk : disks) {
      Superblock own =
          new MemberMetadata(io)
              .readSuperblock(disk)
              .orElseThrow(
                  () ->
                      Refusal.precondition(disk.address() + " has no md superblock; leave it out"));
      if (!found.isEmpty() && !own.arrayUuid().equals(found.getFirst().superblock().arrayUuid())) {
        throw Refusal.precondition(
            "%s is not a member of the same array as %s; list the members of one"
                .formatted(disk.address(), found.getFirst().disk()));
      }
      var meters = MemberMeters.of(new SimpleMeterRegistry(), own.shortName(), disk.address());
      found.add(
          new Assembly.Found(
              new MemberDisk(disk, loops, IoPermit.ALWAYS, Clock.SYSTEM, MEMBER_TIMEOUT, meters),
              own));
    }
    if (found.isEmpty()) {
      throw Refusal.invalid("list the array's members");
    }
    Assembly.requireNoTwins(
        found.stream()
            .collect(
                Collectors.toMap(
                    each -> each.disk().address(), Assembly.Found::superblock, (one, _) -> one)));
    return Assembly.of(found);
  }
}
