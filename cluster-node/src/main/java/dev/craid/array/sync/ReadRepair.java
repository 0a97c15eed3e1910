package dev.craid.array.sync;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.BadBlockKeeper;
import dev.craid.disk.BlockingIo;
import dev.craid.raid.member.Copy;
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
  private final BlockingIo io;
  private final SyncWindow window;
  private final ArrayMetadata metadata;
  private final Supplier<Damage> damages;
  private final EventLog.Source events;
  private final Worker worker;
  private final Set<BadRange> queued = ConcurrentHashMap.newKeySet();
  private @Nullable String lastProblem;

  ReadRepair(
      Redundancy redundancy,
      BlockingIo io,
      SyncWindow window,
      ArrayMetadata metadata,
      Supplier<Damage> damages,
      Incarnation incarnation,
      EventLog.Source events) {
    this.redundancy = redundancy;
    this.io = io;
    this.window = window;
    this.metadata = metadata;
    this.damages = damages;
    this.events = events;
    worker = incarnation.worker("the read repair of " + metadata.roster().name(), this::repairAll);
  }

  Worker worker() {
    return worker;
  }

  /** A disk with sectors of 4 KiB inside can replace one only if all of it is written. */
  void add(MemberDisk disk, Extent range) {
    long sizeBytes = metadata.roster().layout().syncLayout().arraySizeBytes();
    var pages =
        new Extent(
            range.startBytes() / Blocks.BYTES * Blocks.BYTES,
            Math.min(sizeBytes, Math.ceilDiv(range.endBytes(), Blocks.BYTES) * Blocks.BYTES));
    if (!pages.isEmpty() && queued.size() < MAX_QUEUED && queued.add(new BadRange(disk, pages))) {
      worker.wake();
    }
  }

  private void repairAll() throws IOException {
    List<BadRange> backlog = List.copyOf(queued);
    for (BadRange bad : backlog) {
      if (worker.isStopped()) {
        return;
      }
      try {
        // A range that has waited its turn has often been mended meanwhile, here or by another
        // node.
        if (bad.equals(backlog.getFirst()) || !readsWell(bad)) {
          repairInWindow(bad);
        }
      } finally {
        queued.remove(bad);
      }
    }
  }

  private boolean readsWell(BadRange bad) {
    try {
      for (Copy copy : metadata.roster().copies(bad.range().startBytes())) {
        if (copy.disk().equals(bad.disk())) {
          io.read(copy.disk(), copy.offsetBytes(), (int) bad.range().lengthBytes());
        }
      }
      return true;
    } catch (IOException _) {
      return false;
    }
  }

  private void repairInWindow(BadRange bad) throws IOException {
    try {
      window.inside(bad.range(), UnaryOperator.identity(), () -> repair(bad));
    } finally {
      window.release(UnaryOperator.identity());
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
      var _ = damage.record();
    } catch (BadBlockKeeper.NotListed e) {
      if (!Objects.equals(lastProblem, e.getMessage())) {
        events.ofArray("ReadErrorUncorrected", String.valueOf(e.getMessage()));
      }
      lastProblem = e.getMessage();
    }
  }
}
