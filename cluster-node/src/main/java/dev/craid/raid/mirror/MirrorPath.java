package dev.craid.raid.mirror;

import dev.craid.disk.IoLoop;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.Roster;
import dev.craid.raid.path.DataPath;
import dev.craid.raid.path.PathState;
import dev.craid.raid.path.WriteOrder;
import dev.craid.raid.path.ZeroingPacer;
import dev.craid.support.task.Waits;
import dev.craid.support.time.Clock;
import dev.craid.support.volume.Extent;
import dev.craid.support.volume.Request;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * An array as its clients see it. It outlasts this node's incarnations: between two of them it has
 * no state, and requests wait.
 */
public final class MirrorPath implements DataPath {
  final WritesBehind behind = new WritesBehind();

  final Clock clock;
  private final List<LoopRequests> lanes;
  private final WriteOrder order = new WriteOrder();
  private final ZeroingPacer pacer = new ZeroingPacer(this, this::start);
  private volatile @Nullable PathState state;
  private volatile Layout layout;
  private volatile int blockBytes;
  private volatile boolean stopped;

  public MirrorPath(List<IoLoop> loops, Clock clock, Roster roster) {
    this.clock = clock;
    layout = roster.layout();
    blockBytes = roster.blockBytes();
    lanes = loops.stream().map(loop -> new LoopRequests(loop, this)).toList();
  }

  @Override
  public long sizeBytes() {
    return layout.arraySizeBytes();
  }

  @Override
  public int blockBytes() {
    return blockBytes;
  }

  @Override
  public void submit(IoLoop loop, Request request) {
    pacer.submit(loop, request);
  }

  private void start(IoLoop loop, Request request) {
    LoopRequests lane = lanes.get(loop.index());
    lane.countRequest();
    switch (request.kind()) {
      case READ -> new MirrorRead(lane, request).run();
      case FLUSH -> behind.afterAll(loop, new MirrorFlush(lane, request));
      case WRITE, WRITE_ZEROES, DISCARD -> MirrorWrite.submit(lane, order, layout, request);
    }
  }

  @Override
  public void publish(@Nullable PathState next) {
    if (next != null) {
      layout = next.layout;
    }
    state = next;
    lanes.forEach(lane -> lane.loop.execute(lane::resume));
  }

  @Override
  public void drain(Extent range) throws IOException {
    Waits.all(lanes.stream().map(lane -> lane.drain(range)).toList());
  }

  @Override
  public void settle() throws IOException {
    drain(Extent.ALL);
  }

  @Override
  public void stop() {
    stopped = true;
    publish(null);
  }

  @Override
  public long requestCount() {
    return lanes.stream().mapToLong(LoopRequests::requestCount).sum();
  }

  @Nullable PathState state() {
    return state;
  }

  boolean isStopped() {
    return stopped;
  }
}
