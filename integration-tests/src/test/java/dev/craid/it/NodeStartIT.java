package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.node.Listeners;
import dev.craid.proto.ArrayState;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.FreePorts;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import io.grpc.health.v1.HealthCheckRequest;
import io.grpc.health.v1.HealthCheckResponse.ServingStatus;
import io.grpc.health.v1.HealthGrpc;
import io.grpc.reflection.v1.ServerReflectionGrpc;
import io.grpc.reflection.v1.ServerReflectionRequest;
import io.grpc.reflection.v1.ServiceResponse;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class NodeStartIT {
  private static final int MEMBER_BYTES = 32 << 20;

  @RegisterExtension final Cluster cluster = new Cluster();

  @BeforeEach
  void createArray() throws Exception {
    cluster
        .sparse(MEMBER_BYTES, "a.img", "b.img")
        .create("vm", "--level=1", "--assume-clean", "a.img", "b.img");
  }

  private void assertStartFails(List<String> options, String... parts) throws Exception {
    Path before = Files.copy(cluster.path("a.img"), cluster.path("before"));
    ScratchNode node =
        cluster.addNode(
            "n" + cluster.nodes().size(),
            Stream.concat(options.stream(), Stream.of("*.img")).toArray(String[]::new));
    node.start();

    assertThat(node.process().awaitExit(Cluster.PATIENCE)).isNotZero();
    assertThat(node.log())
        .hasLineCount(1)
        .startsWith("craid: ")
        .contains(parts)
        .doesNotContain("internal error");
    assertThat(Files.mismatch(before, cluster.path("a.img"))).isEqualTo(-1);
    Files.delete(before);
  }

  private static HttpResponse<String> get(ScratchNode node, String path) throws Exception {
    URI uri = URI.create("http://" + Listeners.text(node.ports().http()) + path);
    try (var client = HttpClient.newHttpClient()) {
      return client.send(HttpRequest.newBuilder(uri).build(), HttpResponse.BodyHandlers.ofString());
    }
  }

  private static ServingStatus health(ScratchNode node) throws IOException {
    return HealthGrpc.newBlockingStub(node.channel())
        .check(HealthCheckRequest.getDefaultInstance())
        .getStatus();
  }

  @ParameterizedTest
  @ValueSource(strings = {"--nbd", "--admin", "--http"})
  void aTakenOrOpenPortIsRefused(String option) throws Exception {
    cluster.startZooKeeper();
    String taken = Listeners.text(cluster.zooKeeperAddress());

    assertStartFails(List.of(option, taken), taken, option);
    assertStartFails(
        List.of(option, "0.0.0.0:" + FreePorts.take().getPort()), option, "--insecure");
  }

  @Test
  void anUnreachableZooKeeperIsNamed() throws Exception {
    assertStartFails(List.of(), "ZooKeeper", Listeners.text(cluster.zooKeeperAddress()));
  }

  @Test
  void badSettingsAreNamed() throws Exception {
    Files.writeString(cluster.path("auth"), "no-colon-secret\n");

    assertStartFails(List.of("--tls-dir=nowhere"), "nowhere");
    assertStartFails(List.of("--fence-option=a=b"), "--fence-agent");
    assertStartFails(List.of("--zookeeper-auth-file=auth"), "USER:PASSWORD");
    assertThat(cluster.nodes().getLast().log()).doesNotContain("secret");
  }

  @Test
  void sigtermEndsAStartThatStillWaits() throws Exception {
    ScratchNode node = cluster.addNode("node1", "*.img");
    node.start();
    Awaitility.await()
        .atMost(Cluster.PATIENCE)
        .ignoreExceptions()
        .until(() -> get(node, "/healthz").statusCode() == 200);

    assertThat(get(node, "/readyz").statusCode()).isEqualTo(503);
    assertThat(node.stop()).isZero();
  }

  @ParameterizedTest
  @ValueSource(strings = {"auto", "epoll", "nio"})
  void sigtermIsACleanAndQuietLeave(String io) throws Exception {
    byte[] data = Cluster.bytes(1, 65_536);
    cluster.startNodes(2, "--io=" + io, "--session-timeout=50s");
    cluster.write(cluster.node(1), "vm", 0, data);

    assertThat(cluster.node(1).stop()).isZero();

    cluster.craid(cluster.node(2), "wait", "vm", "--timeout=20s").ok();
    assertThat(cluster.node(2).array("vm").getNodesList())
        .extracting(node -> node.getName())
        .containsExactly("node2");
    cluster.assertReads("vm", 0, data);
    assertThat(cluster.node(1).log().lines())
        .hasSizeLessThan(15)
        .allMatch(line -> line.matches("\\S+Z INFO  .*"));
    cluster.stopNodes().assertCopiesEqual("a.img", "b.img");
  }

  @Test
  void servesMetricsReflectionAndHealthThatFollowsTheLease() throws Exception {
    ScratchNode node = cluster.startNodes(1).getFirst();

    assertThat(get(node, "/metrics").body()).contains("jvm_memory_used_bytes", "craid_");
    var reflection = ServerReflectionGrpc.newBlockingV2Stub(node.channel()).serverReflectionInfo();
    reflection.write(ServerReflectionRequest.newBuilder().setListServices("").build());
    assertThat(reflection.read().getListServicesResponse().getServiceList())
        .extracting(ServiceResponse::getName)
        .contains("craid.v1.Admin", "grpc.health.v1.Health");
    awaitHealth(node, ServingStatus.SERVING, 200);

    cluster.zooKeeper().freeze();
    awaitHealth(node, ServingStatus.NOT_SERVING, 503);
    assertThat(get(node, "/healthz").statusCode()).isEqualTo(200);
    cluster.zooKeeper().thaw();
    awaitHealth(node, ServingStatus.SERVING, 200);
  }

  private static void awaitHealth(ScratchNode node, ServingStatus status, int httpStatus) {
    Awaitility.await(status.name())
        .atMost(Cluster.PATIENCE)
        .until(() -> health(node) == status && get(node, "/readyz").statusCode() == httpStatus);
  }

  @Test
  void slotsGrowOnlyOfflineAndStatusNamesMembersByFullPath() throws Exception {
    ScratchNode node = cluster.startNodes(1).getFirst();
    assertThat(cluster.craid(node, "status").ok().out()).contains(cluster.path("a.img").toString());
    cluster.craid("grow", "vm", "--nodes=6", "a.img", "b.img").refused("in use");
    cluster.craid(node, "stop", "vm").ok();

    cluster.craid("grow", "vm", "--nodes=6", "a.img", "b.img").ok();

    cluster.craid(node, "assemble", "vm").ok();
    assertThat(cluster.craid(node, "detail", "vm", "--test").ok().out()).contains("with 6 slots");
  }

  @Test
  void aReadOnlyNodeRefusesWrites() throws Exception {
    try (NbdClient client = cluster.startNodes(1, "--read-only").getFirst().connect("vm")) {
      assertThatThrownBy(() -> client.write(0, Cluster.bytes(1, 4096)))
          .isInstanceOf(NbdClient.ErrorReply.class);
      assertThatThrownBy(() -> client.trim(0, 4096)).isInstanceOf(NbdClient.ErrorReply.class);
      assertThat(client.read(0, 4096)).containsOnly(0);
    }
  }

  @Test
  void withoutAValidCertificateNoPortGivesAnything() throws Exception {
    Path good = Certificates.make(cluster, "good");
    // These two trust the node, so that it is the node which refuses.
    Path forged = Certificates.make(cluster, "forged");
    Files.write(forged.resolve("ca-cert.pem"), Files.readAllBytes(good.resolve("ca-cert.pem")));
    Path anonymous = Files.createDirectory(cluster.path("anonymous"));
    Files.copy(good.resolve("ca-cert.pem"), anonymous.resolve("ca-cert.pem"));
    ScratchNode node = cluster.startNodes(1, "--tls-dir=good").getFirst();

    assertThat(cluster.craid(node, "status", "--tls-dir=good").ok().out()).contains("vm");
    cluster.craid(node, "status").refused("--tls-dir");
    cluster.craid(node, "status", "--tls-dir=forged").refused("--tls-dir");

    String hello = "GET /metrics HTTP/1.1\r\n\r\n";
    assertThat(talk(node.ports().http(), hello, identity("good")))
        .contains("jvm_memory_used_bytes");
    assertThat(talk(node.ports().http(), hello, identity("forged"))).isEmpty();
    assertThat(talk(node.ports().http(), hello, "")).isEmpty();
    assertThatThrownBy(() -> get(node, "/metrics")).isInstanceOf(IOException.class);

    // An HTTP/2 server speaks first, and hangs up on a wrong preface.
    assertThat(talk(node.ports().admin(), hello, "-alpn h2 " + identity("good"))).isNotEmpty();
    assertThat(talk(node.ports().admin(), hello, "-alpn h2")).isEmpty();

    String nbds = node.nbdUri("vm").replace("nbd:", "nbds:") + "?tls-certificates=";
    cluster.tool("nbdinfo", nbds + good).ok();
    assertThat(cluster.tool("nbdinfo", nbds + forged).status()).isNotZero();
    assertThat(cluster.tool("nbdinfo", nbds + anonymous).status()).isNotZero();
    assertThatThrownBy(() -> node.connect("vm")).hasMessageContaining("refused");
  }

  private static String identity(String dir) {
    return "-cert " + dir + "/client-cert.pem -key " + dir + "/client-key.pem";
  }

  private String talk(InetSocketAddress port, String request, String options) throws Exception {
    Path input = Files.writeString(cluster.path("request"), request);
    String command =
        Tools.require("openssl")
            + " s_client -quiet -connect "
            + Listeners.text(port)
            + " "
            + options;
    return cluster
        .start(new ProcessBuilder(command.split(" ")).redirectInput(input.toFile()))
        .await()
        .out();
  }

  @Test
  void reachesZooKeeperWithTlsAndAPasswordThatStaysSecret() throws Exception {
    Certificates.make(cluster, "tls");
    Files.writeString(cluster.path("auth"), "craid:open-sesame\n");
    String address = Listeners.text(FreePorts.take());
    cluster
        .startCraid("zookeeper", "--dir=zk", "--listen=" + address, "--tls-dir=tls")
        .awaitOutput("ZooKeeper serves");
    ScratchNode node =
        cluster.addNode(
            "node1",
            "--zookeeper=" + address,
            "--zookeeper-tls-dir=tls",
            "--zookeeper-auth-file=auth",
            "*.img");

    node.start();
    node.awaitReady();

    assertThat(node.array("vm").getState()).isEqualTo(ArrayState.ARRAY_STATE_ACTIVE);
    assertThat(node.log() + cluster.craid(node, "status", "--json").ok().out())
        .doesNotContain("sesame");
  }
}
