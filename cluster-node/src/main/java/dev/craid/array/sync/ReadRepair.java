package dev.craid.array.sync;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Worker;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.UnaryOperator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Rewrites what a member could not read. That needs a window: any node may be writing there. */
final class ReadRepair {
  private static final Logger LOG = LoggerFactory.getLogger(ReadRepair.class);

  /** Errors past this many are dropped. They are met again at the next read or scrub. */
  private static final int MAX_QUEUED = 256;

  private record BadRange(MemberDisk disk, Extent range) {}

  private final Redundancy redundancy;
  private final SyncWindow window;
  private final ArrayMetadata metadata;
  private final EventLog.Source events;
  private final Worker worker;
  private final Set<BadRange> queued = ConcurrentHashMap.newKeySet();

  ReadRepair(
      Redundancy redundancy,
      SyncWindow window,
      ArrayMetadata metadata,
      Incarnation incarnation,
      EventLog.Source events) {
    this.redundancy = redundancy;
    this.window = window;
    this.metadata = metadata;
    this.events = events;
    worker = incarnation.worker("the read repair of " + metadata.roster().name(), this::repairAll);
  }

  Worker worker() {
    return worker;
  }

  void add(MemberDisk disk, Extent range) {
    if (queued.size() < MAX_QUEUED && queued.add(new BadRange(disk, range))) {
      worker.wake();
    }
  }

  private void repairAll() throws IOException {
    for (BadRange bad : List.copyOf(queued)) {
      if (worker.isStopped()) {
        return;
      }
      try {
        if (canRepair(bad)) {
          window.inside(bad.range(), UnaryOperator.identity(), () -> repair(bad));
        }
      } finally {
        queued.remove(bad);
        window.release(UnaryOperator.identity());
      }
    }
  }

  private boolean canRepair(BadRange bad) {
    Roster roster = metadata.roster();
    return roster.on(bad.disk()).isPresent()
        && bad.range().endBytes() <= roster.layout().syncLayout().arraySizeBytes()
        && roster.copies(bad.range().startBytes()).stream()
                .filter(copy -> copy.member().isInSync())
                .count()
            > 1;
  }

  private void repair(BadRange bad) throws IOException {
    if (!canRepair(bad)) {
      return;
    }
    try {
      redundancy.copyTo(bad.disk(), bad.range(), true);
    } catch (Redundancy.Unreadable e) {
      LOG.warn("{}: {}", metadata.roster().name(), e.getMessage());
      return;
    }
    if (metadata.roster().on(bad.disk()).isPresent()) {
      events.ofMember(
          "ReadErrorCorrected",
          bad.disk().address(),
          "rewrote bytes %d to %d of %s on %s"
              .formatted(
                  bad.range().startBytes(),
                  bad.range().endBytes(),
                  metadata.roster().hasParity() ? "its data" : "the array",
                  bad.disk()));
    }
  }
}
