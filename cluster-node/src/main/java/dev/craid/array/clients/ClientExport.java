package dev.craid.array.clients;

import dev.craid.array.forward.OwnerRouter;
import dev.craid.disk.IoLoops;
import dev.craid.raid.member.Roster;
import dev.craid.raid.mirror.MirrorPath;
import dev.craid.raid.path.DataPath;
import dev.craid.support.events.EventLog;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Export;
import dev.craid.support.volume.Volume;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * An array's export, which outlasts this node's incarnations so that clients only see a pause. If
 * the others went on without this node, its connections are closed before it serves again. That
 * ends what waits in the engine, in the server's buffers and in the sockets alike.
 */
public final class ClientExport {
  private final String name;
  private final IoLoops loops;
  private final Clock clock;
  private final EventLog.Source events;
  private volatile @Nullable Export served;
  private @Nullable Volume route;

  public ClientExport(String name, IoLoops loops, Clock clock, EventLog.Source events) {
    this.clock = clock;
    this.name = name;
    this.loops = loops;
    this.events = events;
  }

  public Optional<Export> export() {
    return Optional.ofNullable(served);
  }

  /** For an array that all nodes write. */
  public synchronized MirrorPath pathFor(Roster roster) {
    if (keptFor(roster.blockBytes()) instanceof MirrorPath kept) {
      return kept;
    }
    var path = new MirrorPath(loops.all(), clock, roster);
    replace(path);
    return path;
  }

  /** For an array with one owner: requests go to this volume from now on. */
  public synchronized void routeTo(Volume volume) {
    OwnerRouter router;
    if (keptFor(volume.blockBytes()) instanceof OwnerRouter kept) {
      router = kept;
    } else {
      router = new OwnerRouter(volume, clock);
      replace(router);
    }
    router.routeTo(volume);
    route = volume;
  }

  /** Requests wait for the next route. Those that a local one still has come back. */
  public synchronized void closeRoute() {
    if (export().map(Export::volume).orElse(null) instanceof OwnerRouter router) {
      router.routeTo(null);
    }
    if (route instanceof DataPath path) {
      path.stop();
    }
    route = null;
  }

  public synchronized void dismiss() {
    closeRoute();
    replace(null);
  }

  /** The others have gone on without this node. */
  public synchronized void drop(String node) {
    if (export().filter(before -> before.connections() > 0).isPresent()) {
      events.ofNode(
          "ClientsDropped",
          node,
          "the cluster went on without %s, so its clients must connect again".formatted(node));
    }
    dismiss();
  }

  private @Nullable Volume keptFor(int blockBytes) {
    return export()
        .map(Export::volume)
        .filter(kept -> kept.blockBytes() == blockBytes)
        .orElse(null);
  }

  private void replace(@Nullable Volume next) {
    Export old = served;
    served = next == null ? null : new Export(name, next);
    if (old != null) {
      old.withdraw();
      switch (old.volume()) {
        case OwnerRouter router -> router.close();
        case DataPath path -> path.stop();
        default -> throw new IllegalStateException("not a volume of ours");
      }
    }
  }
}
