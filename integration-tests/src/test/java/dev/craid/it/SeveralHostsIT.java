package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.awaitility.Awaitility.await;

import dev.craid.proto.Array;
import dev.craid.proto.Node;
import dev.craid.proto.NodeState;
import dev.craid.testing.Programs;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchCluster;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Block devices, whose locks no other host sees. A boot is a mount namespace with a boot id of its
 * own, so all "hosts" have one machine id and one host name, as clones do.
 */
final class SeveralHostsIT {
  private static final String ARRAY = "vm";
  private static final byte[] DATA = Cluster.bytes(1, 1 << 20);

  /** Runs craid under the boot id that is in the working directory. */
  private static final String LAUNCHER =
      """
      exec unshare -m sh -c 'mount --bind "$(readlink boot)" /proc/sys/kernel/random/boot_id &&
        exec "$@"' - ./craid "$@"
      """;

  private static final String AGENT_THAT_NEEDS_ON =
      """
      case $(cat) in
        *action=metadata*) echo '<resource-agent><action name="on" automatic="1"/></resource-agent>' ;;
        *action=on*plug=a) echo a >>switched-on ;;
        *action=on*) sleep 60 ;;
      esac
      """;

  @RegisterExtension final Cluster cluster = new Cluster();
  private final List<String> devices = new ArrayList<>();
  private ScratchCluster hosts;

  @BeforeEach
  void start() throws Exception {
    Tools.need(Files.isWritable(Path.of("/dev/loop-control")), "loop devices need root");
    Files.createSymbolicLink(cluster.path("craid"), Cluster.LAUNCHER);
    hosts = new ScratchCluster(script("host", LAUNCHER), cluster.path(""));
    cluster.zooKeeper().start();
    for (String name : List.of("a.img", "b.img", "c.img")) {
      cluster.sparse(8 << 20, name);
      devices.add(Programs.run("losetup", "--find", "--show", cluster.path(name)));
    }
  }

  @AfterEach
  void stop() throws IOException {
    if (hosts != null) {
      hosts.close();
    }
    for (String device : devices) {
      Programs.run("losetup", "--detach", device);
    }
  }

  @Test
  void aHostThatBootsAgainServesByItselfAndItsCloneDoesNot() throws Exception {
    create("--level=1");
    ScratchNode original = boot("a");
    original.awaitReady();
    cluster.write(original, ARRAY, 0, DATA);
    original.kill();

    ScratchNode clone = boot("a", "--state-dir=" + cluster.path("clone"));
    cluster.await(clone, ARRAY, "a fence is awaited", SeveralHostsIT::awaitsFence);
    await().during(Duration.ofSeconds(1)).until(() -> awaitsFence(clone.array(ARRAY)));
    assertThat(clone.stop()).isZero();

    ScratchNode rebooted = boot("a");
    rebooted.awaitReady();
    try (NbdClient client = rebooted.connect(ARRAY)) {
      assertThat(client.read(0, DATA.length)).isEqualTo(DATA);
    }
  }

  @Test
  void aNodeThatOnlyForwardedIsFencedByItsOwner() throws Exception {
    create("--level=5");
    ScratchNode owner = boot("a");
    owner.awaitReady();
    ScratchNode forwarder = boot("b");
    forwarder.awaitReady();
    cluster.write(forwarder, ARRAY, 0, DATA);

    forwarder.kill();

    cluster.await(owner, ARRAY, "alone", array -> array.getNodesCount() == 1);
    assertThat(owner.log()).contains("b is fenced");
  }

  @Test
  void anAgentThatAsksForOnGetsItUnlessAnOldProcessCouldStillWrite() throws Exception {
    create("--level=1");
    String agent = "--fence-agent=" + script("agent", AGENT_THAT_NEEDS_ON);
    assertThatIOException()
        .isThrownBy(boot("slow", agent, "--fence-agent-timeout=2s")::awaitReady)
        .withMessageContaining("did not finish in 2000 ms for action=on");

    ScratchNode first = boot("a", agent);
    first.awaitReady();
    assertThat(cluster.path("switched-on")).hasContent("a");

    first.freeze();
    assertThatIOException()
        .isThrownBy(boot("a", agent)::awaitReady)
        .withMessageContaining("another process here still has");
    assertThat(cluster.path("switched-on")).hasContent("a");
  }

  private static boolean awaitsFence(Array array) {
    return array.getNodesList().stream()
        .map(Node::getState)
        .anyMatch(NodeState.NODE_STATE_AWAITING_FENCE::equals);
  }

  private void create(String level) throws Exception {
    var words =
        Stream.concat(Stream.of("create", ARRAY, level, "--assume-clean"), devices.stream());
    InProcess.craid(words.toList()).ok();
    cluster.zooKeeper().awaitReady();
  }

  /** Starts a node under a new boot id. The last one must have read its own by now. */
  private ScratchNode boot(String name, String... options) throws IOException {
    String bootId = UUID.randomUUID().toString();
    Files.deleteIfExists(cluster.path("boot"));
    Files.createSymbolicLink(cluster.path("boot"), Files.writeString(cluster.path(bootId), bootId));
    var arguments = new ArrayList<>(List.of(options));
    arguments.add("--zookeeper=127.0.0.1:" + cluster.zooKeeperAddress().getPort());
    arguments.add("--session-timeout=2s");
    arguments.addAll(devices);
    ScratchNode node = hosts.addNode(name, arguments);
    node.start();
    return node;
  }

  private Path script(String name, String body) throws IOException {
    Path program = Files.writeString(cluster.path(name), "#!/bin/sh\n" + body);
    return Files.setPosixFilePermissions(program, PosixFilePermissions.fromString("rwx------"));
  }
}
