package dev.craid.it;

import static dev.craid.it.Browser.await;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.MemberRequest;
import dev.craid.proto.TuneRequest;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** One page, never reloaded, through a failover. Screenshots go to target/status-page. */
class StatusPageIT {
  private static final int MIB = 1 << 20;
  private static final String HOSTILE_NODE = "<img src=x onerror=alert(1)>'\"&amp;";
  private static final String HOSTILE_MEMBER = "<script>alert(2);" + (char) 0x7f + "c.img";
  private static final byte[] DATA = Cluster.bytes(1, MIB);

  @RegisterExtension final Cluster cluster = new Cluster();
  private Browser browser;

  @Test
  @Timeout(value = 5, unit = TimeUnit.MINUTES)
  void followsAFailover() throws Exception {
    cluster.sparse(300 * MIB, "a.img", "b.img");
    cluster.create(
        "vm",
        "--level=1",
        "--size=256M",
        "--bitmap-chunk=1M",
        "--delay=600",
        "--assume-clean",
        "a.img",
        "b.img");
    try (var opened = new Browser(cluster)) {
      browser = opened;
      cluster.startNodes(3, "--fence=none");
      browser.emulate(1100, "light");
      browser.open("http://127.0.0.1:" + cluster.node(1).ports().http().getPort() + "/");

      showsAHealthyCluster();
      showsALostNodeAndItsDirtyChunks();
      showsTheResync();
      keepsNamesAsText();
      assertThat(browser.takeComplaints()).isEmpty();
      refusesMarkupFromScripts();
      showsThatZooKeeperIsAway();
      saysWhenItsNodeIsSilent();
    }
  }

  private void showsAHealthyCluster() throws Exception {
    awaitText("#verdict", "Your data is safe");
    assertThat(browser.text(".who")).contains("node1", "node2", "node3", "slot 0", "slot 2");
    assertThat(browser.text(".members")).contains("a.img", "b.img", "in sync");
    awaitText(".locks", "bitmap0002", "node3 PW");
    try (NbdClient client = cluster.node(1).connect("vm")) {
      await()
          .untilAsserted(
              () -> {
                client.write(8 * MIB, DATA);
                String writes = ".clients tbody tr:nth-child(2) td";
                assertThat(browser.text(writes)).containsPattern("(?s)[KM]iB/s.*≤ \\d");
                assertThat(browser.text(".members td")).containsPattern("[KM]iB/s\\s+\\d");
              });
    }
    screenshot("safe");
  }

  private void showsALostNodeAndItsDirtyChunks() throws Exception {
    limitSyncs(MIB);
    write(cluster.node(2), 200, 12);
    write(cluster.node(3), 64, 32);
    write(cluster.node(3), 128, 16);
    cluster.node(3).freeze();

    awaitText("#verdict", "node3 is lost", "craid fence-ack node3");
    assertThat(browser.text(".lane:nth-child(3) > *"))
        .contains("awaiting fence", "48 dirty chunks");
    assertThat(browser.all(".lane:nth-child(3) .dirty", "style.cssText"))
        .containsExactly("left: 25%; width: 12.5%;", "left: 50%; width: 6.25%;");
    screenshot("lost");
  }

  private void showsTheResync() throws Exception {
    cluster.node(3).kill();

    awaitText("#verdict", "vm is resyncing");
    String window = ".lane:first-child .window";
    String first =
        await().until(() -> browser.all(window, "style.left"), at -> !at.isEmpty()).getFirst();
    try (NbdClient client = cluster.node(1).connect("vm")) {
      await()
          .untilAsserted(
              () -> {
                client.write(8 * MIB, DATA);
                client.read(8 * MIB, MIB);
                client.flush();
                assertThat(browser.text(".sync"))
                    .containsPattern("(?s)resync on .*[1-9]\\d% of 48");
              });
    }
    await()
        .until(() -> browser.all(window, "style.left"), at -> !at.isEmpty() && !at.contains(first));
    screenshot("resync");
    assertThat(browser.text(".events")).contains("NodeLost", "NodeFenced", "RebuildStarted");

    limitSyncs(0);
    awaitText("#verdict", "Your data is safe");
  }

  private void keepsNamesAsText() throws Exception {
    cluster.sparse(300 * MIB, HOSTILE_MEMBER);
    cluster.addNode(HOSTILE_NODE, "*.img").start();
    var _ = cluster.node(1).admin().failMember(member("b.img"));

    awaitText("#verdict", "vm is degraded: 1 of 2", "craid re-add vm", "b.img");
    awaitText(".who", HOSTILE_NODE);
    awaitText(".locks", HOSTILE_NODE + " PW");
    awaitText(".events", HOSTILE_NODE + " has joined");
    String light = browser.all("body", "computedStyleMap().get('color')").getFirst();
    browser.emulate(360, "dark");
    screenshot("narrow");
    assertThat(browser.all("body", "computedStyleMap().get('color')")).doesNotContain(light);

    cluster.craid(cluster.node(1), "add", "vm", HOSTILE_MEMBER).ok();
    awaitText(".members", "<script>alert(2);\\u{7f}c.img");
    assertThat(browser.all("main img, main script", "outerHTML")).isEmpty();
    assertThat(browser.all("html", "scrollWidth")).containsExactly("360");
    browser.emulate(1100, "dark");
    screenshot("dark");
  }

  private void refusesMarkupFromScripts() throws Exception {
    String attempt =
        "(() => { try { document.body.innerHTML = '<b>'; } catch (e) { return e.message; } })()";
    assertThat(browser.evaluate(attempt).getAsString()).contains("TrustedHTML");
    assertThat(browser.takeComplaints()).isNotEmpty();
  }

  private void showsThatZooKeeperIsAway() throws Exception {
    cluster.zooKeeper().freeze();

    awaitText("#verdict", "out of touch with ZooKeeper");
    assertThat(browser.text("#pulse")).isEqualTo("live");
    assertThat(browser.text(".map")).doesNotContain("dirty chunks");
    screenshot("no-zookeeper");
  }

  private void saysWhenItsNodeIsSilent() throws Exception {
    cluster.node(1).freeze();
    awaitText("#verdict", "node1 is not answering", "another node");
    assertThat(browser.all("main", "className")).containsExactly("stale");
    screenshot("silent");

    cluster.node(1).thaw();
    awaitText("#pulse", "live");
  }

  private void awaitText(String selector, String... parts) {
    await().untilAsserted(() -> assertThat(browser.text(selector)).contains(parts));
  }

  private void limitSyncs(long bytesPerSecond) throws IOException {
    TuneRequest request =
        TuneRequest.newBuilder().setArray("vm").setSyncMaxBytesPerSecond(bytesPerSecond).build();
    var _ = cluster.node(1).admin().tune(request);
  }

  private MemberRequest member(String file) {
    return MemberRequest.newBuilder()
        .setArray("vm")
        .setMember(cluster.path(file).toString())
        .build();
  }

  private static void write(ScratchNode node, long firstMib, int countMib) throws IOException {
    try (NbdClient client = node.connect("vm")) {
      for (int i = 0; i < countMib; i++) {
        client.write((firstMib + i) * MIB, DATA);
      }
    }
  }

  private void screenshot(String name) throws IOException, InterruptedException {
    browser.screenshot(
        Tools.projectRoot().resolve("integration-tests/target/status-page/" + name + ".png"));
  }
}
