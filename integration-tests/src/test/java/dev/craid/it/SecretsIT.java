package dev.craid.it;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.node.Listeners;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.ListLocksRequest;
import dev.craid.proto.WatchEventsRequest;
import dev.craid.testing.Tgt;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.io.InputStream;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.apache.zookeeper.ClientCnxnSocketNetty;
import org.apache.zookeeper.KeeperException;
import org.apache.zookeeper.ZKUtil;
import org.apache.zookeeper.ZooKeeper;
import org.apache.zookeeper.client.ZKClientConfig;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Two nodes with every kind of secret, at the most talkative log level. */
class SecretsIT {
  private static final String PASSWORD = "quokka-4f1c9e07";
  private static final String CHAP_SECRET = "wombat-77d2a3b5";

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void zooKeeperIsClosedToOthersAndNoSecretShowsAnywhere() throws Exception {
    Path tls = Certificates.make(cluster, "tls");
    Files.writeString(cluster.path("auth"), "craid:" + PASSWORD + "\n");
    String servers = Listeners.text(cluster.zooKeeperAddress());
    Running server = craid("zookeeper", "--listen=" + servers, "--dir=zk", "--tls-dir=tls");
    try (Tgt tgt = new Tgt(cluster.path(".")).lun(8 << 20).lun(8 << 20)) {
      tgt.chap("craid", CHAP_SECRET).start();
      craid("create", "vm", "--level=1", "--assume-clean", tgt.url(1), tgt.url(2)).await().ok();
      server.awaitOutput("ZooKeeper serves");
      var processes = new ArrayList<Running>();
      for (String name : List.of("node1", "node2")) {
        processes.add(startWithSecrets(cluster.addNode(name), servers, tgt));
      }
      for (Running process : processes) {
        process.awaitOutput("serves NBD");
      }
      try (NbdClient writer = cluster.node(1).connect("vm");
          NbdClient reader = cluster.node(2).connect("vm")) {
        writer.write(0, Cluster.bytes(1, 4096));
        assertThat(reader.read(0, 4096)).isEqualTo(Cluster.bytes(1, 4096));
      }

      var shown = new TreeMap<String, String>();
      for (ScratchNode node : cluster.nodes()) {
        addReports(node, shown);
      }
      shown.put("znodes", readZnodes(servers, tls));
      for (Running process : processes) {
        shown.put("log of " + process.process().pid(), process.stop().ok().toString());
      }
      shown.put("ZooKeeper's log", server.stop().toString());
      shown.put("ZooKeeper's files", readFiles(cluster.path("zk/version-2")));

      String key = Files.readAllLines(tls.resolve("client-key.pem")).get(10);
      assertThat(shown.get("ZooKeeper's files")).contains("node1");
      shown.forEach(
          (what, text) ->
              assertThat(text).as(what).isNotBlank().doesNotContain(PASSWORD, CHAP_SECRET, key));
    }
  }

  /** The scratch node gives the ports and the clients, but cannot pass on an environment. */
  private Running startWithSecrets(ScratchNode node, String servers, Tgt tgt) throws IOException {
    return craid(
        "node",
        "--name=" + node.name(),
        "--nbd=" + Listeners.text(node.ports().nbd()),
        "--admin=" + node.adminAddress(),
        "--http=" + Listeners.text(node.ports().http()),
        "--zookeeper=" + servers,
        "--zookeeper-tls-dir=tls",
        "--zookeeper-auth-file=auth",
        tgt.url(1),
        tgt.url(2));
  }

  private Running craid(String... arguments) throws IOException {
    var builder = new ProcessBuilder(Cluster.LAUNCHER.toString());
    builder.command().addAll(List.of(arguments));
    builder.environment().keySet().removeIf(name -> name.startsWith("CRAID_"));
    builder
        .environment()
        .putAll(
            Map.of(
                "CRAID_NO_BUILD", "1",
                "CRAID_DEBUG", "1",
                "CRAID_ISCSI_CHAP_USER", "craid",
                "CRAID_ISCSI_CHAP_SECRET", CHAP_SECRET));
    return cluster.start(builder);
  }

  private static void addReports(ScratchNode node, Map<String, String> shown) throws IOException {
    var events = new StringBuilder();
    node.admin()
        .watchEvents(WatchEventsRequest.newBuilder().setPastOnly(true).build())
        .forEachRemaining(events::append);
    shown.put(node.name() + " events", events.toString());
    shown.put(
        node.name() + " status",
        node.admin().getStatus(GetStatusRequest.getDefaultInstance()).toString());
    shown.put(
        node.name() + " locks",
        node.admin().listLocks(ListLocksRequest.getDefaultInstance()).toString());
    var metrics = URI.create("http://" + Listeners.text(node.ports().http()) + "/metrics");
    try (InputStream page = metrics.toURL().openStream()) {
      shown.put(node.name() + " metrics", new String(page.readAllBytes(), ISO_8859_1));
    }
  }

  /** As a client whose certificate is valid but not the nodes', first without their password. */
  private String readZnodes(String servers, Path tls) throws Exception {
    Path identity =
        Files.writeString(
            cluster.path("other.pem"),
            Files.readString(tls.resolve("server-key.pem"))
                + Files.readString(tls.resolve("server-cert.pem")));
    var config = new ZKClientConfig();
    Map.of(
            "client.secure", "true",
            "clientCnxnSocket", ClientCnxnSocketNetty.class.getName(),
            "ssl.keyStore.location", identity.toString(),
            "ssl.trustStore.location", tls.resolve("ca-cert.pem").toString())
        .forEach((name, value) -> config.setProperty("zookeeper." + name, value));
    var client = new ZooKeeper(servers, 30_000, _ -> {}, config);
    try {
      assertThatThrownBy(() -> client.getChildren("/craid", false))
          .isInstanceOf(KeeperException.NoAuthException.class);
      client.addAuthInfo("digest", ("craid:" + PASSWORD).getBytes(ISO_8859_1));
      var text = new StringBuilder();
      for (String path : ZKUtil.listSubTreeBFS(client, "/craid")) {
        byte[] data = client.getData(path, false, null);
        text.append(path).append(data == null ? "" : new String(data, ISO_8859_1));
        assertThat(client.getACL(path, null))
            .as(path)
            .extracting(acl -> acl.getId().getScheme())
            .containsOnly("digest", "x509");
      }
      assertThat(text).contains("node1", "node2");
      return text.toString();
    } finally {
      client.close();
    }
  }

  private static String readFiles(Path folder) throws IOException {
    var text = new StringBuilder();
    try (Stream<Path> files = Files.list(folder)) {
      for (Path file : files.toList()) {
        // A transaction log is mostly zeros that were allocated in advance.
        text.append(Files.readString(file, ISO_8859_1).replace("\0", ""));
      }
    }
    return text.toString();
  }
}
