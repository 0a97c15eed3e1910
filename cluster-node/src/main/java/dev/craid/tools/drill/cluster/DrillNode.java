package dev.craid.tools.drill.cluster;

import dev.craid.proto.AdminGrpc;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.TimeUnit;

/** A node, its link to ZooKeeper, and what the drill is doing to it. */
public final class DrillNode {
  public final String name;
  public final ScratchNode process;
  public final TcpRelay link;

  /** From a fault until the node serves again. Its clients may then wait and see errors. */
  public final FaultPeriods trouble = new FaultPeriods();

  /** From SIGTERM to its end, when it has dropped its clients but may still finish their writes. */
  public final FaultPeriods leaving = new FaultPeriods();

  /** From the start of its process until it serves. */
  public final FaultPeriods starting = new FaultPeriods();

  /** Its clients leave no pauses, so that a fault finds writes in flight. */
  public volatile boolean surging;

  DrillNode(ScratchNode process, TcpRelay link) {
    this.process = process;
    this.link = link;
    name = process.name();
  }

  public AdminGrpc.AdminBlockingStub admin(Duration limit) throws IOException {
    return AdminGrpc.newBlockingStub(process.channel())
        .withDeadlineAfter(limit.toMillis(), TimeUnit.MILLISECONDS);
  }
}
