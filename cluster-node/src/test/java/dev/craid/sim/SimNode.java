package dev.craid.sim;

import dev.craid.array.ArrayHost;
import dev.craid.array.admin.ArrayAdmin;
import dev.craid.array.engine.ActiveArray;
import dev.craid.array.session.NodeConfig;
import dev.craid.disk.IoLoop;
import dev.craid.nbd.server.NbdOptions;
import dev.craid.nbd.server.NbdServer;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.proto.Event;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Request;
import dev.craid.support.volume.Volume;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;

/** A real engine in this JVM, on the rack's disks, with a client that keeps the ledger. */
public final class SimNode {
  /** An admin request. */
  public interface AdminRequest {
    void run(ArrayAdmin array) throws IOException;
  }

  /** A request that the array failed. */
  public static final class Failed extends RuntimeException {
    private static final long serialVersionUID = 1;

    Failed(Request.Failure failure) {
      super(failure.name());
    }
  }

  public final String name;
  public final ArrayHost host;
  public final MeterRegistry meters = new SimpleMeterRegistry();

  /** The node's name in the rack, which differs for each start. */
  public final String id;

  final Set<Long> sessions = new HashSet<>();
  private final SimCluster rig;
  private final InetSocketAddress nbdAddress;
  private NbdServer nbd;
  private final List<Event> events = new CopyOnWriteArrayList<>();
  private final AtomicInteger nextLoop = new AtomicInteger();

  SimNode(SimCluster rig, String id, NodeConfig config, Clock clock) {
    this.rig = rig;
    this.id = id;
    name = config.name();
    host = new ArrayHost(config, clock, Shared.LOOPS, rig.rack.opener(id), meters);
    host.events().watch(events::add);
    nbdAddress = config.dialer().nbdAddress();
  }

  /** Opens the port that other nodes forward to. */
  public SimNode listen() throws IOException {
    nbd =
        NbdServer.start(
            Shared.LOOPS,
            nbdAddress,
            host::exports,
            NbdOptions.defaults(host.clock()).withUnlisted(host::peerExport),
            meters);
    return this;
  }

  /** Closes that port, and so breaks the connections to it. */
  public void hangUp() {
    if (nbd != null) {
      nbd.close();
      // NIO lets go of a port at its loop's next turn.
      for (IoLoop loop : Shared.LOOPS.all()) {
        loop.eventLoop().schedule(() -> {}, 1, TimeUnit.MILLISECONDS).syncUninterruptibly();
      }
    }
  }

  void close() {
    hangUp();
    host.close();
  }

  public boolean isOwner() {
    return status().getState() == ArrayState.ARRAY_STATE_ACTIVE && status().getOwner().equals(name);
  }

  public Volume volume() {
    return host.exports().getFirst().volume();
  }

  /** Past the ledger. */
  public byte[] request(Request.Kind kind, long offset, byte[] data) {
    return SimCluster.result(submit(kind, offset, data, false, new AtomicBoolean()));
  }

  public void admin(AdminRequest flow) throws IOException {
    flow.run(host.find(SimCluster.ARRAY).admin());
  }

  /** The engine's insides, for steps that no request reaches. */
  public ActiveArray engine() throws IOException {
    return host.find(SimCluster.ARRAY).active().orElseThrow();
  }

  public Array status() {
    return host.status().getArrays(0);
  }

  /** Each member's state by address, without the enum's prefix. */
  public Map<String, String> members() {
    return status().getMembersList().stream()
        .collect(
            Collectors.toMap(
                member -> member.getAddress(),
                member -> member.getState().name().substring("MEMBER_STATE_".length())));
  }

  public List<String> events() {
    return events.stream().map(Event::getName).toList();
  }

  public void awaitEvent(String event) {
    SimCluster.until(name + " sees " + event, () -> events().contains(event));
  }

  public void awaitIdle() {
    SimCluster.until("the array is idle", () -> host.find(SimCluster.ARRAY).isIdle());
  }

  public void write(long offset, int length) {
    SimCluster.result(startWrite(offset, length, false, new AtomicBoolean()));
  }

  public void writeFua(long offset, int length) {
    SimCluster.result(startWrite(offset, length, true, new AtomicBoolean()));
  }

  public CompletableFuture<?> startWrite(long offset, int length) {
    return startWrite(offset, length, false, new AtomicBoolean());
  }

  public CompletableFuture<?> startWrite(
      long offset, int length, boolean fua, AtomicBoolean cancelled) {
    byte[] data = rig.ledger.issue(offset, length);
    return submit(Request.Kind.WRITE, offset, data, fua, cancelled)
        .thenRun(() -> rig.ledger.acknowledge(offset, data, fua));
  }

  /** Past the ledger. */
  public CompletableFuture<?> startDiscard(long offset, long length, AtomicBoolean cancelled) {
    return submit(Request.Kind.DISCARD, offset, length, new byte[0], false, cancelled);
  }

  public void flush() {
    Runnable flushed = rig.ledger.startFlush();
    SimCluster.result(submit(Request.Kind.FLUSH, 0, new byte[0], false, new AtomicBoolean()));
    flushed.run();
  }

  /** Reads, and checks against the ledger. */
  public byte[] read(long offset, int length) {
    BiConsumer<Long, byte[]> check = rig.ledger.startRead();
    byte[] data =
        SimCluster.result(
            submit(Request.Kind.READ, offset, new byte[length], false, new AtomicBoolean()));
    check.accept(offset, data);
    return data;
  }

  /** Reads in the background, and checks against the ledger. */
  public CompletableFuture<?> startRead(long offset, int length) {
    return SimCluster.inBackground(() -> read(offset, length));
  }

  public byte[] readAll() {
    return read(0, (int) host.exports().getFirst().volume().sizeBytes());
  }

  private CompletableFuture<byte[]> submit(
      Request.Kind kind, long offset, byte[] data, boolean fua, AtomicBoolean cancelled) {
    return submit(kind, offset, data.length, data, fua, cancelled);
  }

  private CompletableFuture<byte[]> submit(
      Request.Kind kind,
      long offset,
      long length,
      byte[] data,
      boolean fua,
      AtomicBoolean cancelled) {
    IoLoop loop = Shared.LOOPS.all().get(nextLoop.getAndIncrement() % Shared.LOOPS.all().size());
    var result = new CompletableFuture<byte[]>();
    ByteBuf payload = loop.allocate(data.length).writeBytes(data);
    Volume volume = host.exports().getFirst().volume();
    var request = new SimRequest(kind, offset, length, fua, payload, cancelled, result);
    // Waits for the hand-over, so that requests arrive in the order of the calls.
    loop.eventLoop().submit(() -> volume.submit(loop, request)).syncUninterruptibly();
    return result.whenComplete((_, _) -> payload.release());
  }

  private record SimRequest(
      Request.Kind kind,
      long offsetBytes,
      long lengthBytes,
      boolean fua,
      ByteBuf payload,
      AtomicBoolean cancelled,
      CompletableFuture<byte[]> result)
      implements Request {
    @Override
    public boolean isCancelled() {
      return cancelled.get();
    }

    @Override
    public void succeed() {
      result.complete(null);
    }

    @Override
    public void succeed(ByteBuf data) {
      result.complete(ByteBufUtil.getBytes(data));
      data.release();
    }

    @Override
    public void fail(Request.Failure failure) {
      result.completeExceptionally(new Failed(failure));
    }
  }
}
