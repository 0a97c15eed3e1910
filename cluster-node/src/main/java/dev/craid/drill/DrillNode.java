package dev.craid.drill;

import dev.craid.proto.AdminGrpc;
import dev.craid.scratch.ScratchNode;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.TimeUnit;

/** A node, its link to ZooKeeper, and what the drill is doing to it. */
final class DrillNode {
  final String name;
  final ScratchNode process;
  final Link link;

  /** From a fault until the node serves again. Its clients may then wait and see errors. */
  final Trouble trouble = new Trouble();

  /** From SIGTERM to its end, when it has dropped its clients but may still finish their writes. */
  final Trouble leaving = new Trouble();

  /** From the start of its process until it serves. */
  final Trouble starting = new Trouble();

  /** Its clients leave no pauses, so that a fault finds writes in flight. */
  volatile boolean surging;

  DrillNode(ScratchNode process, Link link) {
    this.process = process;
    this.link = link;
    name = process.name();
  }

  AdminGrpc.AdminBlockingStub admin(Duration limit) throws IOException {
    return AdminGrpc.newBlockingStub(process.channel())
        .withDeadlineAfter(limit.toMillis(), TimeUnit.MILLISECONDS);
  }
}
