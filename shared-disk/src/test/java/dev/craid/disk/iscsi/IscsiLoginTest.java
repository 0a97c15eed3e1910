package dev.craid.disk.iscsi;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.testing.Tgt;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.junit.jupiter.api.Test;

/** Where a login leads, under which name, and what is believed of what it finds. */
class IscsiLoginTest extends Bench {
  @Test
  void followsARedirectAtEveryLoginButNotInCircles() throws IOException {
    Tgt tgt = tgt();
    FaultProxy front = proxy(tgt);
    FaultProxy back = proxy(tgt);
    front.redirectTo("127.0.0.1:" + back.port() + ",1");
    BlockDevice disk = member(tgt.url(front.port(), 1), 1);

    back.cut();
    io.writeDurably(disk, 0, noise(1, 512));

    assertThat(front.connections).hasValue(2);
    assertThat(front.writes).hasValue(0);
    assertThat(stored(tgt.file(1), 0, 512)).isEqualTo(noise(1, 512));
    front.redirectTo("127.0.0.1:" + front.port());
    assertThatThrownBy(() -> open(tgt.url(front.port(), 1))).hasMessageContaining("more than 4");
    front.redirectTo("no/where");
    assertThatThrownBy(() -> open(tgt.url(front.port(), 1))).hasMessageContaining("no valid");
  }

  @Test
  void addressesAHighLunAsTgtReportsIt() throws IOException {
    Tgt tgt = tgt();
    Path high = Files.write(folder.resolve("high"), noise(1, MIB));
    tgt.admin("--mode logicalunit --op new --tid 1 --lun 257 -b", high.toString());

    assertThat(io.read(open(tgt.url(257)), 0, 512)).isEqualTo(stored(high, 0, 512));
    // In LIO's spelling, tgt would take this one for LUN 1.
    assertThatThrownBy(() -> open(tgt.url(513))).hasMessageContaining("no disk at this LUN");
  }

  @Test
  void nodesFallBackOnTheSharedNameWhereOnlyThatIsAdmitted() throws IOException {
    Tgt tgt = closing(new Tgt(folder).lun(MIB).admitOnly(OPTIONS.initiatorName()).start());
    BlockDevice first = open(tgt.url(), OPTIONS.forNode("a"));
    BlockDevice second = open(tgt.url(), OPTIONS.forNode("b"));
    first.marks().register(1);
    second.marks().register(2);

    io.writeDurably(first, 0, noise(1, 512));
    io.writeDurably(second, 0, noise(2, 512));
    assertThatThrownBy(() -> open(tgt.url(), OPTIONS.withInitiatorName("iqn.x").forNode("a")))
        .hasMessageContaining("does not admit iqn.x");
  }

  @Test
  void aStrangerWithTheSameIdentifiersIsNeitherMarkedNorWritten() throws IOException {
    Tgt tgt = closing(new Tgt(folder).lun(MIB).start());
    Path own = tgt.file(1);
    FaultProxy proxy = proxy(tgt);
    BlockDevice disk =
        open(tgt.url(proxy.port(), 1), OPTIONS.withTimes(OPTIONS.timeout(), Duration.ofSeconds(1)));
    io.writeDurably(disk, 4096, "label".repeat(1024).substring(0, 1024).getBytes(US_ASCII));
    assertThatThrownBy(() -> disk.marks().recogniseBy(4096, "other".getBytes(US_ASCII)))
        .hasMessageContaining("a different disk");
    disk.marks().recogniseBy(4096 + 510, "label".getBytes(US_ASCII));
    disk.marks().register(1);

    tgt.kill();
    var sent = ConcurrentHashMap.<Integer>newKeySet();
    proxy.onRequest = pdu -> sent.add(FaultProxy.operation(pdu));
    await().until(() -> proxy.connections.get() > 1);
    sent.clear();
    Path stranger = Files.write(folder.resolve("stranger"), noise(1, MIB));
    tgt.swap(1, stranger).start();

    await()
        .untilAsserted(
            () ->
                assertThatThrownBy(() -> io.writeDurably(disk, 0, noise(2, 512)))
                    .hasMessageContaining("a different disk"));
    assertThat(sent).contains(0x88).doesNotContain(0x8a, 0x5f);
    assertThat(Files.readAllBytes(stranger)).isEqualTo(noise(1, MIB));
    tgt.swap(1, own).restart();
    await().ignoreExceptions().untilAsserted(() -> BlockingIo.await(io.startFlush(disk)));
  }

  @Test
  void anUnknownTargetIsDoubtedUntilItIsTrusted() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    proxy.hideVendor();
    String url = tgt.url(proxy.port(), 1);
    var trusting =
        IscsiOptions.from(Map.of("CRAID_ISCSI_TRUSTED_TARGETS", "iqn.x, " + tgt.targetName()));

    assertThat(open(tgt.url()).marks().doubt()).isEmpty();
    assertThat(open(url).marks().doubt().orElseThrow())
        .contains("craid check-target", "--iscsi-trusted-targets=" + tgt.targetName());
    assertThat(open(url, trusting).marks().doubt()).isEmpty();
  }

  @Test
  void namesAWriteProtectedLun() throws IOException {
    Tgt tgt = tgt();
    tgt.admin("--mode logicalunit --op update --tid 1 --lun 1 --params readonly=1");

    assertThatThrownBy(() -> member(tgt.url(), 1)).hasMessageContaining("exported read-only");
  }
}
