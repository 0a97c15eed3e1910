package dev.craid.it;

import static dev.craid.it.ArrayViews.hasMember;
import static dev.craid.it.ArrayViews.optimalWith;
import static dev.craid.it.ComposeNode.ARRAY;
import static dev.craid.proto.MemberState.MEMBER_STATE_FAULTY;
import static dev.craid.proto.MemberState.MEMBER_STATE_IN_SYNC;
import static dev.craid.proto.MemberState.MEMBER_STATE_SPARE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.github.dockerjava.api.command.InspectContainerResponse;
import com.github.dockerjava.api.model.Ports;
import dev.craid.proto.AddMemberRequest;
import dev.craid.proto.Array;
import dev.craid.proto.MemberRequest;
import dev.craid.proto.Scrub;
import dev.craid.proto.ScrubState;
import dev.craid.proto.SetSyncActionRequest;
import dev.craid.proto.SyncAction;
import dev.craid.testing.Programs;
import dev.craid.tools.scratch.NbdClient;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestMethodOrder;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.api.extension.TestWatcher;
import org.junit.jupiter.api.io.TempDir;

/**
 * The shipped Compose file, through gRPC and NBD. The tests share one stack. During each, all three
 * nodes write; after each, every node must return that data and a check must find the copies equal.
 */
@Tag("compose")
@Timeout(value = 5, unit = TimeUnit.MINUTES)
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
class ComposeIT {
  private static final List<String> ZOOKEEPERS = List.of("zookeeper1", "zookeeper2", "zookeeper3");
  private static final List<ComposeNode> nodes = new ArrayList<>();
  private static ComposeStack stack;
  private static boolean cameUp;

  @TempDir static Path dir;

  @RegisterExtension
  final TestWatcher logsOnFailure =
      new TestWatcher() {
        @Override
        public void testFailed(ExtensionContext context, Throwable cause) {
          try {
            stack.printLogs(); // Now, since the last test replaces the containers.
          } catch (IOException e) {
            cause.addSuppressed(e);
          }
        }
      };

  private final List<BlockWriter> writers = new ArrayList<>();

  @BeforeAll
  @Timeout(value = 10, unit = TimeUnit.MINUTES)
  static void up() throws IOException {
    stack = new ComposeStack(dir);
    stack.start();
    for (int number = 1; number <= 3; number++) {
      nodes.add(new ComposeNode(number, stack.tlsDir()));
    }
    cameUp = true;
  }

  @AfterAll
  static void down() throws IOException {
    nodes.forEach(ComposeNode::close);
    if (stack == null) {
      return;
    }
    try (ComposeStack started = stack) {
      if (!cameUp) {
        started.printLogs();
      }
    }
  }

  @BeforeEach
  void startWriters() throws IOException {
    for (ComposeNode node : nodes) {
      writers.add(new BlockWriter(node.connect(), (long) writers.size() << 20));
    }
    writers.forEach(BlockWriter::awaitProgress);
  }

  @AfterEach
  void verify() throws IOException {
    writers.forEach(BlockWriter::close);
    nodes.forEach(node -> node.await("whole", optimalWith(3)));
    ComposeNode first = nodes.getFirst();
    first.awaitIdle();
    for (ComposeNode node : nodes) {
      try (NbdClient reader = node.connect()) {
        for (BlockWriter writer : writers) {
          writer.verify(reader);
        }
      }
    }
    long lastCheck = first.array().getScrub().getId();
    var check =
        SetSyncActionRequest.newBuilder().setArray(ARRAY).setAction(SyncAction.SYNC_ACTION_CHECK);
    var _ = first.admin().setSyncAction(check.build());
    first.awaitIdle();
    Scrub scrub = first.array().getScrub();
    assertThat(scrub.getId()).isNotEqualTo(lastCheck);
    assertThat(scrub.getState()).isEqualTo(ScrubState.SCRUB_STATE_FINISHED);
    assertThat(scrub.getMismatchSectors()).isZero();
  }

  @Test
  @Order(1)
  void runsUnprivilegedBehindLoopbackAndTls() throws IOException {
    writers.forEach(BlockWriter::finish);
    assertThat(stack.services()).hasSize(10).containsAll(ZOOKEEPERS);
    var published = new ArrayList<Ports.Binding>();
    for (String service : stack.services()) {
      InspectContainerResponse container = stack.inspect(service);
      assertThat(container.getHostConfig().getPrivileged()).as(service).isFalse();
      assertThat(container.getMounts())
          .as(service)
          .isNotEmpty()
          .allMatch(mount -> mount.getName().startsWith("craid"));
      container.getNetworkSettings().getPorts().getBindings().values().stream()
          .filter(Objects::nonNull)
          .flatMap(Stream::of)
          .forEach(published::add);
      if (!service.equals("prepare")) {
        stack.awaitHealthy(service);
        assertThat(stack.exec(service, "cat", "/proc/1/status").output())
            .as(service)
            .contains("Uid:\t10001\t10001", "CapEff:\t0000000000000000");
      }
    }
    assertThat(published).hasSize(9).extracting(Ports.Binding::getHostIp).containsOnly("127.0.0.1");
    assertThat(nodes.getFirst().array()).matches(hasMember(disk("spare"), MEMBER_STATE_SPARE));

    Programs.Result plain = Programs.attempt("nbdinfo", "nbd://127.0.0.1:10809/data");
    assertThat(plain.status()).isNotZero();
    assertThat(plain.output()).contains("TLS");
    assertThat(stack.exec("node2", "craid", "status").output()).contains(ARRAY, "node3");
    String password = stack.exec("node1", "cat", "/secrets/node/zookeeper/auth").output();
    assertThat(password).matches("craid:\\p{XDigit}{48}");
    for (String service : stack.services()) {
      assertThat(stack.log(service)).doesNotContain(password.substring(6), "PRIVATE KEY");
    }
  }

  @Test
  @Order(2)
  void aKilledNode() {
    String victim = stack.id("node3");
    stack.docker().killContainerCmd(victim).exec();
    awaitTheOthersGoOnWithout(3);
    stack.docker().startContainerCmd(victim).exec();
    finishAllBut(3);
  }

  @Test
  @Order(3)
  void aPausedNode() throws IOException {
    String victim = stack.id("node2");
    byte[] newer = Cluster.bytes(1, BlockWriter.REGION_BYTES);
    stack.docker().pauseContainerCmd(victim).exec();
    try (NbdClient survivor = nodes.getFirst().connect()) {
      awaitTheOthersGoOnWithout(2);
      survivor.write(1 << 20, newer);
    } finally {
      stack.docker().unpauseContainerCmd(victim).exec();
    }
    finishAllBut(2);
    writers.remove(1); // Its region has been overwritten.
    nodes.get(1).await("back", optimalWith(3));
    for (ComposeNode node : nodes) {
      try (NbdClient reader = node.connect()) {
        assertThat(reader.read(1 << 20, newer.length)).as(node.service()).isEqualTo(newer);
      }
    }
  }

  @Test
  @Order(4)
  void aNodeCutOffFromZooKeeperOnly() throws IOException {
    String victim = stack.id("node1");
    String network = stack.network("zookeeper");
    stack.docker().disconnectFromNetworkCmd().withNetworkId(network).withContainerId(victim).exec();
    try {
      awaitTheOthersGoOnWithout(1);
      assertThat(stack.exec("node1", "healthy", "node").status()).isNotZero();
      assertThat(stack.exec("node1", "craid", "examine", disk("target1")).status()).isZero();
    } finally {
      stack.docker().connectToNetworkCmd().withNetworkId(network).withContainerId(victim).exec();
    }
    finishAllBut(1);
  }

  @Test
  @Order(5)
  void zooKeepersLeaderStops() {
    String leader = awaitLeaderAmong(ZOOKEEPERS);
    stack.docker().stopContainerCmd(stack.id(leader)).exec();
    awaitLeaderAmong(ZOOKEEPERS.stream().filter(server -> !server.equals(leader)).toList());
    nodes.forEach(node -> node.await("whole", optimalWith(3)));
    writers.forEach(BlockWriter::finish);
    stack.docker().startContainerCmd(stack.id(leader)).exec();
    stack.awaitHealthy(leader);
  }

  @Test
  @Order(6)
  void aTargetRestartsWithNoNeedOfTheSpareAndThenStopsUntilThatTakesItsPlace() {
    ComposeNode first = nodes.getFirst();
    stack.docker().restartContainerCmd(stack.id("target1")).exec();
    writers.forEach(BlockWriter::awaitProgress);
    assertThat(first.array())
        .matches(optimalWith(3).and(hasMember(disk("spare"), MEMBER_STATE_SPARE)));

    stack.docker().stopContainerCmd(stack.id("target1")).exec();
    first.await(
        "rebuilt",
        hasMember(disk("target1"), MEMBER_STATE_FAULTY)
            .and(hasMember(disk("spare"), MEMBER_STATE_IN_SYNC)));
    writers.forEach(BlockWriter::finish);

    stack.docker().startContainerCmd(stack.id("target1")).exec();
    first.await("back as the spare", hasMember(disk("target1"), MEMBER_STATE_SPARE));
    stack.awaitHealthy("target1");
    var add = AddMemberRequest.newBuilder().setArray(ARRAY).setMember(disk("target1"));
    assertThat(first.admin().addMember(add.build()))
        .matches(hasMember(disk("target1"), MEMBER_STATE_SPARE));
  }

  @Test
  @Order(7)
  void aTargetThatStopsAndReturnsEndsInAWholeArrayWithNoCommand() {
    ComposeNode first = nodes.getFirst();
    var spare = MemberRequest.newBuilder().setArray(ARRAY).setMember(disk("target1")).build();
    var _ = first.admin().removeMember(spare); // Or it would take over at once.

    stack.docker().stopContainerCmd(stack.id("target2")).exec();
    first.await("degraded", hasMember(disk("target2"), MEMBER_STATE_FAULTY));
    writers.forEach(BlockWriter::awaitProgress);
    stack.docker().startContainerCmd(stack.id("target2")).exec();

    nodes.forEach(node -> node.await("healed", hasMember(disk("target2"), MEMBER_STATE_IN_SYNC)));
    writers.forEach(BlockWriter::finish);
    stack.awaitHealthy("target2");
  }

  @Test
  @Order(8)
  void theDataAndTheCertificatesSurviveDownAndUp() throws Exception {
    writers.forEach(BlockWriter::finish);
    Array before = nodes.getFirst().array();
    Path tls = dir.resolve("again");

    assertThat(stack.downAndUp(tls)).contains("Three nodes serve");

    assertThat(nodes.getFirst().array().getUuid()).isEqualTo(before.getUuid());
    assertThat(tls.resolve("client-cert.pem"))
        .hasSameTextualContentAs(stack.tlsDir().resolve("client-cert.pem"));
    assertThat(
            Programs.run(
                "nbdinfo", "--size", "nbds://localhost:10809/data?tls-certificates=" + tls))
        .isEqualTo(Long.toString(before.getSizeBytes()));
  }

  private void awaitTheOthersGoOnWithout(int number) {
    for (int index = 0; index < nodes.size(); index++) {
      if (index != number - 1) {
        nodes.get(index).await("without node" + number, optimalWith(2));
        writers.get(index).awaitProgress();
      }
    }
  }

  /** A node that the others fenced drops its clients. Theirs must see no error. */
  private void finishAllBut(int number) {
    BlockWriter dropped = writers.get(number - 1);
    writers.stream().filter(writer -> !writer.equals(dropped)).forEach(BlockWriter::finish);
    dropped.awaitFailure();
  }

  private static String awaitLeaderAmong(List<String> servers) {
    return await("a leader")
        .atMost(Cluster.PATIENCE)
        .until(() -> leadersAmong(servers), leaders -> leaders.size() == 1)
        .getFirst();
  }

  private static List<String> leadersAmong(List<String> servers) throws IOException {
    var leaders = new ArrayList<String>();
    for (String server : servers) {
      if (stack.exec(server, "healthy", "zookeeper").output().contains("Mode: leader")) {
        leaders.add(server);
      }
    }
    return leaders;
  }

  private static String disk(String target) {
    return "iscsi://%1$s/iqn.2026-01.dev.craid:%1$s/1".formatted(target);
  }
}
