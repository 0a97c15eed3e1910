package dev.craid.cluster.metadata;

import dev.craid.disk.BlockingIo;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.task.Waits;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.util.List;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.function.Consumer;
import java.util.function.Predicate;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Writes a roster to its members. No member ever falls more than one event behind, so that after a
 * crash at any point {@link Assembly} finds the old roster or the new one.
 */
public final class SuperblockWriter {
  /** Runs before each attempt to write the superblocks. */
  public interface Preparation {
    void prepare(Roster next) throws IOException;
  }

  private static final Logger LOG = LoggerFactory.getLogger(SuperblockWriter.class);

  private final MemberMetadata metadata;
  private final Consumer<MemberFailure> onLeftOut;
  private final Clock clock;

  public SuperblockWriter(BlockingIo io, Clock clock) {
    this(io, clock, _ -> {});
  }

  SuperblockWriter(BlockingIo io, Clock clock, Consumer<MemberFailure> onLeftOut) {
    this.onLeftOut = onLeftOut;
    this.clock = clock;
    metadata = new MemberMetadata(io);
  }

  /** Brings up members that an interrupted update left behind. */
  public Roster level(Roster roster) throws IOException {
    Roster result = roster;
    for (Member member : roster.where(each -> each.stored().events() != roster.events())) {
      try {
        result = result.with(write(member, roster.superblock()));
      } catch (MemberFailure failure) {
        result = without(result, failure);
      }
    }
    return result;
  }

  /** Writes {@code wanted} as the next event after {@code base}. Members that fail are left out. */
  public Roster store(Roster base, Roster wanted, Preparation preparation) throws IOException {
    Roster next = wanted;
    while (true) {
      next =
          next.withSuperblock(
              next.superblockWithRoles().toBuilder()
                  .events(next.events() + 1)
                  .updateTime(clock.now())
                  .build());
      try {
        preparation.prepare(next);
      } catch (MemberFailure failure) {
        // Nothing is written under this event yet, so the next attempt uses it.
        next = without(next, failure);
        next = next.withSuperblock(next.superblock().toBuilder().events(next.events() - 1).build());
        continue;
      }
      var written = new ConcurrentLinkedQueue<Member>();
      var failures = new ConcurrentLinkedQueue<MemberFailure>();
      // Newcomers first: the others must not give a role to a disk that does not know it is empty.
      Predicate<Member> staysInSync =
          member ->
              member.isInSync() && base.on(member.disk()).filter(Member::isInSync).isPresent();
      Superblock array = next.superblock();
      writeAll(next.where(staysInSync.negate()), array, written, failures);
      writeAll(next.where(staysInSync), array, written, failures);
      for (Member member : written) {
        next = next.with(member);
      }
      if (failures.isEmpty()) {
        return next;
      }
      for (MemberFailure failure : failures) {
        next = without(next, failure);
      }
    }
  }

  private void writeAll(
      List<Member> members, Superblock array, Queue<Member> written, Queue<MemberFailure> failures)
      throws IOException {
    Waits.forEach(
        members,
        member ->
            () -> {
              try {
                written.add(write(member, array));
              } catch (MemberFailure e) {
                failures.add(e);
              }
            });
  }

  private Member write(Member member, Superblock array) throws IOException {
    Superblock own = member.superblockIn(array);
    metadata.writeSuperblock(member.disk(), own);
    return member.withStored(own);
  }

  private Roster without(Roster roster, MemberFailure failure) throws IOException {
    Roster rest = roster.failingWherePossible(Set.of(failure.disk()));
    if (!failure.isDiskFault() || rest.members().size() == roster.members().size()) {
      // Not a MemberFailure: nobody is to try this update again as if the member had been dropped.
      throw new IOException("the superblocks cannot be written: " + failure.getMessage(), failure);
    }
    LOG.warn("{}: {}", roster.name(), failure.getMessage());
    onLeftOut.accept(failure);
    return rest;
  }
}
