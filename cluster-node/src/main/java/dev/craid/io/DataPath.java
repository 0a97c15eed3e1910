package dev.craid.io;

import dev.craid.disk.IoLoop;
import dev.craid.layout.Layout;
import dev.craid.member.Roster;
import dev.craid.task.Waits;
import dev.craid.volume.Request;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * An array as its clients see it. It outlasts this node's incarnations: between two of them it has
 * no state, and requests wait.
 */
public final class DataPath implements IoPath {
  final WritesBehind behind = new WritesBehind();

  private final List<Lane> lanes;
  private final WriteOrder order = new WriteOrder();
  private volatile @Nullable IoState state;
  private volatile Layout layout;
  private volatile int blockBytes;
  private volatile boolean stopped;

  public DataPath(List<IoLoop> loops, Roster roster) {
    layout = roster.layout();
    blockBytes = roster.blockBytes();
    lanes = loops.stream().map(loop -> new Lane(loop, this)).toList();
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
    Lane lane = lanes.get(loop.index());
    lane.countRequest();
    switch (request.kind()) {
      case READ -> new ReadOp(lane, request).run();
      case FLUSH -> behind.afterAll(loop, new FlushOp(lane, request));
      case WRITE, WRITE_ZEROES, DISCARD -> WriteOp.submit(lane, order, layout, request);
    }
  }

  @Override
  public void publish(@Nullable IoState next) {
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
    return lanes.stream().mapToLong(Lane::requestCount).sum();
  }

  @Nullable IoState state() {
    return state;
  }

  boolean isStopped() {
    return stopped;
  }
}
