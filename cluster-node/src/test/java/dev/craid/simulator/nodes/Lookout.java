package dev.craid.simulator.nodes;

import dev.craid.md.Feature;
import dev.craid.md.PplArea;
import dev.craid.md.Superblock;
import dev.craid.proto.Event;
import dev.craid.simulator.disks.DiskRequest;
import dev.craid.simulator.disks.DiskUser;
import dev.craid.simulator.disks.DiskWatcher;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.plan.Moment;
import dev.craid.simulator.plan.Setup;
import dev.craid.simulator.report.RecoveryPath;
import java.util.HashSet;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.IntStream;

/** Watches the disks and the events: for the judge, for the coverage, and for moments to hit. */
public final class Lookout implements DiskWatcher {
  /** A moment has come. If a request marks it, that stays on its way until it is released. */
  public record Sighting(
      String host, Optional<DiskRequest> request, CompletableFuture<Boolean> released) {}

  private record Aim(Moment moment, CompletableFuture<Sighting> sighted) {}

  private static final CompletableFuture<Boolean> GO = CompletableFuture.completedFuture(true);
  private static final int FIRST_LOG_BYTES = 2 * Superblock.OFFSET_BYTES;

  private final World world;
  private final Set<Long> slotHolders = new HashSet<>();
  private final Set<DiskUser> syncing = ConcurrentHashMap.newKeySet();
  private final Set<DiskUser> takingOver = ConcurrentHashMap.newKeySet();
  private final Set<DiskUser> replaying = ConcurrentHashMap.newKeySet();
  private volatile Aim aim;

  Lookout(World world) {
    this.world = world;
  }

  /** Replaces the last aim. The caller completes the result itself if it stops waiting. */
  public CompletableFuture<Sighting> aimAt(Moment moment) {
    var next = new Aim(moment, new CompletableFuture<>());
    aim = next;
    return next.sighted();
  }

  @Override
  public CompletableFuture<?> starting(DiskRequest request) {
    if (request.verb == DiskRequest.Verb.READ && isLog(request)) {
      replaying.add(request.user());
    }
    Aim now = aim;
    if (now == null || now.sighted().isDone() || !marks(request, now.moment())) {
      return GO;
    }
    var sighting =
        new Sighting(request.user().host(), Optional.of(request), new CompletableFuture<>());
    return now.sighted().complete(sighting) ? sighting.released() : GO;
  }

  @Override
  public void written(DiskRequest request) {
    if (world.disks == null) {
      return; // The array is being created.
    }
    Medium disk = request.medium();
    String host = request.user().host();
    long first = request.offsetBytes - (isData(request) ? dataOffsetBytes() : 0);
    String area = isData(request) ? "data" : "metadata";
    world.timeline.detail(
        () ->
            "%s wrote %s %s %d+%d"
                .formatted(
                    host, disk, area, first / Medium.SECTOR, request.lengthBytes / Medium.SECTOR));
    if (disk.equals(world.disks.stranger())) {
      world.timeline.find("stranger overwritten", host + " wrote to a disk that is no member");
    } else if (request.isSuperblockWrite()) {
      disk.superblock().ifPresent(written -> superblockWritten(disk, written));
    } else if (isData(request) && replaying.remove(request.user())) {
      world.coverage.reached(
          world.disks.journal().isPresent()
              ? RecoveryPath.JOURNAL_REPLAY
              : RecoveryPath.PPL_REPLAY);
    }
  }

  @Override
  public void registered(DiskUser user) {
    Aim now = aim;
    if (now != null && now.moment() == Moment.JOIN) {
      now.sighted()
          .complete(new Sighting(user.host(), Optional.empty(), new CompletableFuture<>()));
    }
  }

  @Override
  public void slotClaimed(long key) {
    if (slotHolders.add(key)) {
      world.damage.ownerChanged();
      world.history.ownerChanged();
    }
  }

  void saw(NodeRun process, Event event) {
    world.timeline.note("%s: %s: %s".formatted(process, event.getName(), event.getText()));
    RecoveryPath.shownBy(event).ifPresent(world.coverage::reached);
    switch (event.getName()) {
      case "RebuildStarted" -> syncing.add(process.user);
      case "RebuildFinished", "DeviceDisappeared" -> syncing.remove(process.user);
      case "NodeLost" -> takingOver.add(process.user);
      case "Takeover" -> takingOver.remove(process.user);
      case "NewArray" -> {
        replaying.remove(process.user);
        if (takingOver.remove(process.user) && event.getText().endsWith("as its owner")) {
          world.coverage.reached(RecoveryPath.OWNER_CHANGE);
        }
      }
      default -> {}
    }
  }

  private void superblockWritten(Medium disk, Superblock written) {
    world.damage.superblockWritten(disk, written);
    world.timeline.detail(
        () ->
            "  %s is device %d at event %d, roles %s, resync from %d%s"
                .formatted(
                    disk,
                    written.devNumber(),
                    written.events(),
                    IntStream.range(0, Math.min(written.maxDev(), 12))
                        .mapToObj(number -> (short) written.role(number))
                        .toList(),
                    written.resyncOffsetSectors(),
                    written.has(Feature.RECOVERY_OFFSET)
                        ? ", built to " + written.recoveryOffsetSectors()
                        : ""));
  }

  private boolean marks(DiskRequest request, Moment moment) {
    boolean writes = request.verb == DiskRequest.Verb.WRITE;
    return switch (moment) {
      case ANY, JOIN -> false;
      case DATA_WRITE -> writes && isData(request);
      case BITMAP_WRITE ->
          writes && !isData(request) && !isLog(request) && !request.isSuperblockWrite();
      case SUPERBLOCK_UPDATE -> request.isSuperblockWrite();
      case TAKEOVER -> writes && !isData(request) && takingOver.remove(request.user());
      case SYNC_WINDOW -> writes && isData(request) && syncing.contains(request.user());
      case LOG_WRITE -> writes && isLog(request);
      case LOG_REPLAY -> writes && replaying.contains(request.user());
    };
  }

  private boolean isData(DiskRequest request) {
    return request.offsetBytes >= dataOffsetBytes() && !isLog(request);
  }

  private boolean isLog(DiskRequest request) {
    if (world.disks != null && world.disks.journal().equals(Optional.of(request.medium()))) {
      return request.offsetBytes >= dataOffsetBytes();
    }
    return world.setup.guard() == Setup.Guard.PPL
        && request.offsetBytes >= FIRST_LOG_BYTES
        && request.offsetBytes < FIRST_LOG_BYTES + PplArea.DEFAULT_BYTES;
  }

  private long dataOffsetBytes() {
    return world.setup.guard() == Setup.Guard.PPL ? 2 << 20 : 1 << 20;
  }
}
