package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.node.Listeners;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.FreePorts;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.concurrent.TimeUnit;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.retry.RetryNTimes;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

class ZooKeeperIT {
  @RegisterExtension final Cluster cluster = new Cluster();

  private static CuratorFramework connect(String servers, int sessionMillis)
      throws InterruptedException {
    CuratorFramework client =
        CuratorFrameworkFactory.builder()
            .connectString(servers)
            .ensembleTracker(false)
            .sessionTimeoutMs(sessionMillis)
            .retryPolicy(new RetryNTimes(10, 500))
            .build();
    client.start();
    assertThat(client.blockUntilConnected(60, TimeUnit.SECONDS)).isTrue();
    return client;
  }

  @Test
  void keepsItsDataAndGrantsShortAndLongSessions() throws Exception {
    String address = Listeners.text(cluster.zooKeeperAddress());
    cluster.startZooKeeper();
    try (CuratorFramework client = connect(address, 60_000)) {
      assertThat(client.getZookeeperClient().getZooKeeper().getSessionTimeout()).isEqualTo(60_000);
      client.create().forPath("/kept", new byte[] {7});
    }
    try (CuratorFramework client = connect(address, 1000)) {
      assertThat(client.getZookeeperClient().getZooKeeper().getSessionTimeout()).isEqualTo(1000);
    }
    assertThat(cluster.zooKeeper().stop()).isZero();
    assertThat(cluster.zooKeeper().log()).hasLineCount(1);

    cluster.startZooKeeper();

    try (CuratorFramework client = connect(address, 10_000)) {
      assertThat(client.getData().forPath("/kept")).containsExactly(7);
    }
  }

  @Test
  void refusesATakenPortATakenDirectoryAndAnOpenAddress() throws Exception {
    cluster.startZooKeeper();
    String taken = Listeners.text(cluster.zooKeeperAddress());
    int free = FreePorts.take().getPort();

    cluster.craid("zookeeper", "--dir=other", "--listen=" + taken).refused(taken, "--listen");
    cluster.craid("zookeeper", "--dir=zookeeper", "--listen=" + free).refused("its own --dir");
    cluster.craid("zookeeper", "--dir=other", "--listen=0.0.0.0:" + free).refused("--insecure");
    assertThat(cluster.path("other")).doesNotExist();
  }

  @Test
  void anEnsembleOutlivesAServer() throws Exception {
    var peers = new ArrayList<String>();
    var addresses = new ArrayList<String>();
    var servers = new ArrayList<Running>();
    for (int id = 1; id <= 3; id++) {
      peers.add(Listeners.text(FreePorts.take()) + ":" + FreePorts.take().getPort());
      addresses.add(Listeners.text(FreePorts.take()));
    }
    for (int id = 1; id <= 3; id++) {
      servers.add(
          cluster.startCraid(
              "zookeeper",
              "--dir=zk" + id,
              "--id=" + id,
              "--listen=" + addresses.get(id - 1),
              "--ensemble=" + String.join(",", peers)));
    }
    for (Running server : servers) {
      server.awaitOutput("ZooKeeper serves");
    }
    try (CuratorFramework client = connect(addresses.get(2), 10_000)) {
      client.create().forPath("/kept", new byte[] {7});
    }

    servers.get(2).stop().ok();

    try (CuratorFramework client = connect(addresses.get(0), 10_000)) {
      client.create().idempotent().forPath("/after", new byte[] {8});
      assertThat(client.getData().forPath("/kept")).containsExactly(7);
    }
  }

  @Test
  void withTlsOnlyAClientWithACertificateIsServed() throws Exception {
    Certificates.make(cluster, "tls");
    Certificates.make(cluster, "other");
    String address = Listeners.text(FreePorts.take());
    cluster
        .startCraid("zookeeper", "--dir=zk", "--listen=" + address, "--tls-dir=tls")
        .awaitOutput("ZooKeeper serves");
    Files.writeString(cluster.path("question"), "ruok");

    assertThat(ask(address, "-cert tls/client-cert.pem -key tls/client-key.pem")).isEqualTo("imok");
    assertThat(ask(address, "-cert other/client-cert.pem -key other/client-key.pem")).isEmpty();
    assertThat(ask(address, "")).isEmpty();
  }

  private String ask(String address, String identity) throws Exception {
    String command =
        Tools.require("openssl") + " s_client -quiet -connect " + address + " " + identity;
    return cluster
        .start(
            new ProcessBuilder(command.split(" ")).redirectInput(cluster.path("question").toFile()))
        .await()
        .out();
  }
}
