package dev.craid.simulator.clients;

import dev.craid.disk.IoLoop;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.judge.History;
import dev.craid.simulator.judge.Stamps;
import dev.craid.simulator.judge.Write;
import dev.craid.simulator.nodes.NodeRun;
import dev.craid.simulator.nodes.World;
import dev.craid.simulator.report.RecoveryPath;
import dev.craid.support.volume.Export;
import dev.craid.support.volume.Request;
import dev.craid.support.volume.Request.Failure;
import dev.craid.support.volume.Request.Kind;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import io.netty.buffer.Unpooled;
import java.nio.ByteBuffer;
import java.util.HashSet;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.Supplier;

/**
 * A client's connection to one export. It hands requests to the volume as the NBD server does, and
 * tells the judge what the client hears. The history's lock guards it.
 */
public final class Connection {
  /** A read's data, no bytes for any other success, and empty for an error or a lost connection. */
  public record Answer(Optional<byte[]> data) {}

  final NodeRun process;
  final Export export;

  /** Those that have reported the node's loss while this connection was open. */
  final Set<NodeRun> sawLoss = new HashSet<>();

  private final World world;
  private final History history;
  private final IoLoop loop;
  private final Consumer<Write> givenUp;
  private final Runnable disconnect = this::close;
  private final Set<Write> unanswered = new HashSet<>();
  private final Set<Call> calls = new HashSet<>();
  private volatile boolean closed;
  private boolean abandoned;

  Connection(World world, NodeRun process, Export export, IoLoop loop, Consumer<Write> givenUp) {
    this.givenUp = givenUp;
    this.world = world;
    this.process = process;
    this.export = export;
    this.loop = loop;
    history = world.history;
    export.attach(disconnect);
  }

  /** Returns at once, with no data, if another node may still write to the range. */
  public CompletableFuture<Answer> send(
      Request.Kind kind, int firstSector, int sectors, boolean fua) {
    synchronized (history) {
      boolean writes = kind != Request.Kind.READ && kind != Request.Kind.FLUSH;
      if (!isUsable() || (writes && !history.isFree(firstSector, sectors, export))) {
        return CompletableFuture.completedFuture(new Answer(Optional.empty()));
      }
      var call = new Call(kind, firstSector, sectors, fua, writes);
      calls.add(call);
      loop.execute(() -> export.volume().submit(loop, call));
      return call.answer;
    }
  }

  public boolean isUsable() {
    return !isGone() && !abandoned;
  }

  /** The client hangs up, or the node has. */
  void close() {
    synchronized (history) {
      closed = true;
      export.detach(disconnect);
      unanswered.forEach(history::cancelled);
      calls.forEach(call -> call.answer.complete(new Answer(Optional.empty())));
    }
  }

  /**
   * The client learns that the node is fenced, and moves on. The node is not told. Returns whether
   * the client leaves writes behind.
   */
  boolean abandon(NodeRun witness) {
    abandoned = true;
    boolean leavesWrites = !unanswered.isEmpty();
    unanswered.forEach(write -> history.fenced(write, witness));
    unanswered.forEach(givenUp);
    unanswered.clear();
    return leavesWrites;
  }

  boolean isAbandoned() {
    return abandoned && !isGone();
  }

  /** The requests that a living node has yet to end. */
  int waiting() {
    return process.user.isDead() ? 0 : calls.size();
  }

  boolean isFinished() {
    return !isUsable() && unanswered.isEmpty() && waiting() == 0;
  }

  String describeWaiting() {
    return process + " holds " + calls;
  }

  private boolean isGone() {
    return closed || process.user.isDead();
  }

  private final class Call implements Request {
    final CompletableFuture<Answer> answer = new CompletableFuture<>();

    private final Kind kind;
    private final int firstSector;
    private final int sectors;
    private final boolean fua;
    private final long began = history.tick();
    private final Write write;
    private final Runnable flushed;
    private final ByteBuf payload;

    Call(Kind kind, int firstSector, int sectors, boolean fua, boolean writes) {
      this.kind = kind;
      this.firstSector = firstSector;
      this.sectors = sectors;
      this.fua = fua;
      write = writes ? history.begin(firstSector, sectors, kind != Kind.WRITE, export) : null;
      flushed = kind == Kind.FLUSH ? history.beginFlush() : () -> {};
      payload = kind == Kind.WRITE ? loop.allocate((int) lengthBytes()) : Unpooled.EMPTY_BUFFER;
      if (kind == Kind.WRITE) {
        Stamps.fill(payload, write.value, firstSector, sectors);
      }
      if (writes) {
        unanswered.add(write);
      }
      world.timeline.detail(() -> "client sends " + this);
    }

    @Override
    public Kind kind() {
      return kind;
    }

    @Override
    public long offsetBytes() {
      return (long) firstSector * Medium.SECTOR;
    }

    @Override
    public long lengthBytes() {
      return (long) sectors * Medium.SECTOR;
    }

    @Override
    public boolean fua() {
      return fua;
    }

    @Override
    public ByteBuf payload() {
      return payload;
    }

    @Override
    public boolean isCancelled() {
      return isGone();
    }

    @Override
    public void succeed() {
      end(
          "ok",
          () -> {
            if (unanswered.remove(write)) {
              history.acknowledged(write, fua);
            }
            flushed.run();
            return Optional.of(new byte[0]);
          });
    }

    @Override
    public void succeed(ByteBuf data) {
      byte[] bytes = ByteBufUtil.getBytes(data);
      data.release();
      end(
          "ok",
          () -> {
            history.read(process, began, firstSector, ByteBuffer.wrap(bytes));
            world.coverage.judged(sectors);
            return Optional.of(bytes);
          });
    }

    /** The NBD server answers a shut-down volume by closing the connection. */
    @Override
    public void fail(Failure failure) {
      if (failure == Failure.SHUT_DOWN) {
        close();
      }

      boolean allowed = world.damage.allows(kind, failure, firstSector, sectors);
      end(
          failure.name(),
          () -> {
            if (unanswered.remove(write)) {
              history.failed(write);
              givenUp.accept(write);
            }
            world.coverage.reached(RecoveryPath.ERROR_TO_CLIENT);
            if (!allowed) {
              world.timeline.find(
                  "needless error", "%s ended with %s; %s".formatted(this, failure, world.damage));
            }
            return Optional.empty();
          });
    }

    @Override
    public String toString() {
      return "%s%s %d of %d+%d through %s"
          .formatted(
              kind,
              fua ? " FUA" : "",
              write == null ? began : began + 1,
              firstSector,
              sectors,
              process);
    }

    private void end(String result, Supplier<Optional<byte[]>> heard) {
      synchronized (history) {
        if (!calls.remove(this)) {
          world.timeline.find("two answers", this + " was ended twice");
          return;
        }
        boolean isHeard = isUsable();
        world.timeline.detail(() -> "%s: %s%s".formatted(this, result, isHeard ? "" : ", unheard"));
        answer.complete(new Answer(isHeard ? heard.get() : Optional.empty()));
      }
      payload.release();
    }
  }
}
