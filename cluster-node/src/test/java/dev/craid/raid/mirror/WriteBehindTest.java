package dev.craid.raid.mirror;

import static dev.craid.sim.SimCluster.A;
import static dev.craid.sim.SimCluster.B;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.NoSpaceException;
import dev.craid.sim.Fault;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Future;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** The write-mostly member is the first, which a resync would otherwise read. */
final class WriteBehindTest {
  @AutoClose final SimCluster rig = new SimCluster();

  private SimNode node;
  private Fault slow;

  @BeforeEach
  void holdTheWriteMostlyMember() throws IOException {
    node =
        rig.running(1, SimCluster.spec("1", A, B).writeMostly(Set.of(A)).writeBehind(2)).getFirst();
    slow = rig.rack.hold(op -> op.on(A) && op.isDataWrite());
    node.write(0, 4096);
    node.write(4096, 4096);
  }

  @Test
  void aWritePastTheLimitAndAFlushWait() throws Exception {
    var waiting = List.of(node.startWrite(8192, 4096), SimCluster.inBackground(node::flush));
    slow.awaitHits(3);
    await().during(Duration.ofMillis(200)).until(() -> waiting.stream().noneMatch(Future::isDone));

    slow.lift();

    waiting.forEach(SimCluster::result);
    rig.verify();
  }

  @Test
  void aReadFromTheLaggingMemberWaitsForIt() throws Exception {
    Fault broken = rig.rack.fail(op -> op.on(B) && op.isDataRead());
    var read = SimCluster.inBackground(() -> node.read(0, 8192));
    broken.awaitHits(2);

    slow.lift();

    SimCluster.result(read);
  }

  @Test
  void anAcknowledgedWriteWaitsForSpaceOnTheLaggingMember() throws Exception {
    slow.lift();
    node.flush();
    Fault full =
        rig.rack.fail(op -> op.on(A) && op.isDataWrite(), new NoSpaceException("No space left"));

    node.write(8192, 4096);
    var flush = SimCluster.inBackground(node::flush);
    full.awaitHits(3);

    assertThat(flush).isNotDone();
    full.lift();
    SimCluster.result(flush);
    assertThat(node.members()).containsEntry(A, "IN_SYNC");
    rig.verify();
  }

  @Test
  void afterACrashTheLaggingMemberIsTheOneThatIsMended() throws Exception {
    rig.kill(node);
    slow.lift();

    rig.start("n2").readAll();

    rig.verify();
  }
}
