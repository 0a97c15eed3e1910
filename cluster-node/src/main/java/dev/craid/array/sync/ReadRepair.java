package dev.craid.array.sync;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.BadBlockKeeper;
import dev.craid.raid.member.MemberDisk;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Worker;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * Rewrites what a member could not read for a client, or lists it as lost. That needs a window: any
 * node may be writing there.
 */
final class ReadRepair {
  /** Errors past this many are dropped. They are met again at the next read or scrub. */
  private static final int MAX_QUEUED = 256;

  private record BadRange(MemberDisk disk, Extent range) {}

  private final Redundancy redundancy;
  private final SyncWindow window;
  private final ArrayMetadata metadata;
  private final Supplier<Damage> damages;
  private final EventLog.Source events;
  private final Worker worker;
  private final Set<BadRange> queued = ConcurrentHashMap.newKeySet();
  private @Nullable String lastProblem;

  ReadRepair(
      Redundancy redundancy,
      SyncWindow window,
      ArrayMetadata metadata,
      Supplier<Damage> damages,
      Incarnation incarnation,
      EventLog.Source events) {
    this.redundancy = redundancy;
    this.window = window;
    this.metadata = metadata;
    this.damages = damages;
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
        window.inside(bad.range(), UnaryOperator.identity(), () -> repair(bad));
      } finally {
        queued.remove(bad);
        window.release(UnaryOperator.identity());
      }
    }
  }

  private void repair(BadRange bad) throws IOException {
    if (bad.range().endBytes() > metadata.roster().layout().syncLayout().arraySizeBytes()) {
      return;
    }
    Damage damage = damages.get();
    damage.distrust(bad.disk());
    redundancy.equalize(bad.range(), Redundancy.Remedy.NONE, damage);
    try {
      damage.record();
    } catch (BadBlockKeeper.NotListed e) {
      if (!Objects.equals(lastProblem, e.getMessage())) {
        events.ofArray("ReadErrorUncorrected", String.valueOf(e.getMessage()));
      }
      lastProblem = e.getMessage();
    }
  }
}
