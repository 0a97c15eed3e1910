package dev.craid.disk.iscsi;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.FencedException;
import dev.craid.disk.iscsi.IscsiOptions.Chap;
import dev.craid.testing.Lio;
import dev.craid.testing.LongRun;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Names, restarts and fences on the kernel's own target. */
class LioTest extends Bench {
  private static final String SHARED_NAME = OPTIONS.initiatorName();
  private static Lio lio;

  /** An opener whose path and membership the test controls. */
  private final class Node {
    final FaultProxy path = closing(new FaultProxy(lio.port()));
    final AtomicBoolean member = new AtomicBoolean(true);
    final BlockDevice disk;

    Node(Lio.Lun lun, String name, long key) throws IOException {
      this(lun, OPTIONS.forNode(name), key);
    }

    Node(Lio.Lun lun, IscsiOptions options, long key) throws IOException {
      disk = open(lun.url(path.port()), options);
      disk.marks().register(key, member::get);
    }

    /** As the target sees kill -9. */
    void die() {
      member.set(false);
      path.refusing = true;
      path.cut();
    }

    /** Returns once the write has been passed on to the target. */
    CompletableFuture<?> send(byte[] data) {
      var followed = new CompletableFuture<Boolean>();
      int before = path.writes.get();
      var write = io.startWrite(disk, 0, data, false);
      // The target takes commands in order, so the answer to a later one shows that it has it.
      await().until(() -> path.writes.get() > before);
      path.onReply = _ -> followed.complete(true);
      var _ = inBackground(disk::sizeBytes);
      followed.join();
      return write;
    }
  }

  @BeforeAll
  @Timeout(600)
  static void boot(@TempDir Path guestFolder) throws IOException {
    lio = new Lio(guestFolder, 20, 4 * MIB);
  }

  @AfterAll
  static void halt() {
    if (lio != null) {
      lio.close();
    }
  }

  @Test
  void nodesWithDefaultSettingsShareALunAndTheLastReleasesIt() throws IOException {
    Lio.Lun lun = lio.newLun(300).demoMode();
    var nodes = List.of(new Node(lun, "a", 1), new Node(lun, "b", 2), new Node(lun, "B", 3));
    int logins = nodes.getFirst().path.connections.get();
    try (var scan = IscsiDevice.open(loops, lun.url(), Access.READ_ONLY, OPTIONS.forNode("a"))) {
      assertThat(scan.marks().otherKeys()).containsExactlyInAnyOrder(1L, 2L, 3L);
    }
    open(lun.url(), OPTIONS.forNode("a")).close();

    for (int i = 0; i < nodes.size(); i++) {
      BlockDevice disk = nodes.get(i).disk;
      assertThat(disk.marks().doubt()).isEmpty();
      io.writeDurably(disk, 0, noise(i, 300 * 1024));
      BlockingIo.await(io.start(done -> disk.writeZeroes(io.loop(), 0, 4096, true, true, done)));
      assertThat(stored(lun.file(), 0, 8192))
          .startsWith(new byte[4096])
          .endsWith(Arrays.copyOfRange(noise(i, 8192), 4096, 8192));
      disk.close();
    }
    assertThat(nodes.getFirst().path.connections).hasValue(logins);
    assertThat(lun.registrations()).doesNotContain("Key:");
  }

  @Test
  void aNameHasOneWriterAndTheNextIsToldWhatToAllow() throws IOException {
    Lio.Lun lun = lio.newLun(0).admit(SHARED_NAME);
    var first = new Node(lun, "a", 1);
    int logins = first.path.connections.get();

    assertThatThrownBy(() -> new Node(lun, "b", 2))
        .hasMessageContaining("allow the name " + nameOf("b"));
    lun.admit(nameOf("b"));
    var second = new Node(lun, "b", 2);
    assertThatThrownBy(() -> new Node(lun, "b", 3))
        .as("a cloned host")
        .hasMessageContaining(nameOf("b") + " is in use");

    io.writeDurably(first.disk, 0, noise(1, 512));
    io.writeDurably(second.disk, 0, noise(2, 512));
    assertThat(first.path.connections).hasValue(logins);
    assertThat(first.disk.marks().otherKeys()).containsExactly(2L);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aFenceHoldsWhenItsVictimComesStraightBack(boolean victimHolds) throws IOException {
    Lio.Lun lun = lio.newLun(0).admit(nameOf("a"), nameOf("b"));
    Node holder = new Node(lun, victimHolds ? "a" : "b", victimHolds ? 1 : 2);
    Node other = new Node(lun, victimHolds ? "b" : "a", victimHolds ? 2 : 1);
    Node victim = victimHolds ? holder : other;
    Node survivor = victimHolds ? other : holder;
    var network = victim.path.gate();
    victim.path.onRequest = _ -> network.join();
    victim.path.refusing = true;
    var late = new ArrayList<CompletableFuture<?>>();
    for (int i = 0; i < 4; i++) {
      late.add(io.startWrite(victim.disk, 0, noise(1, 512), false));
    }
    victim.member.set(false);

    assertThat(survivor.disk.marks().evict(1)).isTrue();
    var successor = new Node(lun, "a", 3);
    io.writeDurably(successor.disk, 0, noise(2, 512));
    int logins = successor.path.connections.get();
    network.complete(true);
    victim.path.refusing = false;

    for (var write : late) {
      assertThatThrownBy(() -> BlockingIo.await(write)).isInstanceOf(FencedException.class);
    }
    assertThat(stored(lun.file(), 0, 512)).isEqualTo(noise(2, 512));
    io.writeDurably(successor.disk, 0, noise(3, 512));
    io.writeDurably(survivor.disk, 0, noise(4, 512));
    assertThat(successor.path.connections).hasValue(logins);
  }

  @Test
  void aLoneNodeComesBackOnlyAfterItsPredecessorsWrites() throws Exception {
    Lio.Lun lun = lio.newLun(0).demoMode();
    var dead = new Node(lun, "a", 1);
    lun.stall();
    closing(lun::resume);
    var _ = dead.send(noise(1, 512));
    dead.die();

    var restarted = inBackground(() -> new Node(lun, "a", 2));
    await().during(Registration.WATCH.plusSeconds(2)).until(() -> !restarted.isDone());
    lun.resume();

    BlockDevice disk = restarted.get().disk;
    assertThat(stored(lun.file(), 0, 512)).isEqualTo(noise(1, 512));
    assertThat(disk.marks().otherKeys()).isEmpty();
    assertThat(disk.marks().evict(1)).isTrue();
    io.writeDurably(disk, 0, noise(2, 512));
  }

  /** With its connection closed, an ORDERED command would hang and a reset would not wait. */
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void everyEvictionWaitsForAWriteBelowTheTarget(boolean connectionClosed) throws Exception {
    Lio.Lun lun = lio.newLun(0, connectionClosed ? "ACME" : "LIO-ORG").demoMode();
    var victim = new Node(lun, "a", 1);
    BlockDevice first = new Node(lun, "b", 2).disk;
    BlockDevice second = new Node(lun, "c", 3).disk;
    assertThat(first.marks().doubt().isPresent()).isEqualTo(connectionClosed);
    lun.stall();
    closing(lun::resume);
    var _ = victim.send(noise(1, 512));
    victim.member.set(false);
    if (connectionClosed) {
      victim.die();
      await().until(lio::isClosingAConnection);
    } else {
      var frozen = victim.path.gate();
      victim.path.onRequest = _ -> frozen.join();
      victim.path.refusing = true;
    }
    var own = io.startWrite(first, 4096, noise(2, 512), false);

    var byFirst = inBackground(() -> first.marks().evict(1));
    await().until(() -> !second.marks().otherKeys().contains(1L));
    var bySecond = inBackground(() -> second.marks().evict(1));
    await().during(Duration.ofSeconds(1)).until(() -> !byFirst.isDone() && !bySecond.isDone());
    lun.resume();

    assertThat(byFirst.get()).isTrue();
    assertThat(stored(lun.file(), 0, 512)).isEqualTo(noise(1, 512));
    assertThat(bySecond.get()).isTrue();
    BlockingIo.await(own);
    io.writeDurably(second, 0, noise(3, 512));
  }

  @Test
  void aBusySurvivorEvictsABusyHolderAndRidesOutResets() throws Exception {
    Lio.Lun lun = lio.newLun(0).demoMode().delayWrites(Duration.ofMillis(30));
    var victim = new Node(lun, "a", 1);
    var survivor = new Node(lun, "b", 2);
    var stop = new AtomicBoolean();
    var written = new AtomicInteger();
    var writers = new ArrayList<Future<Boolean>>();
    for (int i = 0; i < 8; i++) {
      long offsetBytes = i * 16384L;
      writers.add(
          inBackground(
              () -> {
                while (!stop.get()) {
                  io.writeDurably(survivor.disk, offsetBytes, new byte[16384]);
                  written.incrementAndGet();
                }
                return true;
              }));
    }
    await().until(() -> written.get() > 16);
    var _ = victim.send(noise(1, 512));
    victim.die();

    assertThat(survivor.disk.marks().evict(1)).isTrue();
    assertThat(survivor.disk.marks().evict(99)).as("a key that was never seen").isTrue();
    survivor.path.cut();

    int before = written.get();
    await().until(() -> written.get() > before + 16 || writers.stream().anyMatch(Future::isDone));
    stop.set(true);
    for (var writer : writers) {
      writer.get();
    }
  }

  @Test
  void replacesWhatAnOpenerWithARandomIsidLeftBehind() throws IOException {
    Lio.Lun lun = lio.newLun(0).demoMode();
    var dialer = new Dialer(loops, loops.control(), IscsiAddress.parse(lun.url()), OPTIONS);
    Link old = dialer.logIn(Nexus.random(nameOf("a")));
    new Reservations(old).register(1);
    assertThat(new Reservations(old).reserve(1)).isTrue();

    BlockDevice disk = new Node(lun, "a", 2).disk;

    io.writeDurably(disk, 0, noise(1, 512));
    assertThat(disk.marks().otherKeys()).isEmpty();
    assertThat(old.isOpen()).isFalse();
  }

  @Test
  void namesTheLikelyCauseOfARefusal() throws IOException {
    Lio.Lun lun = lio.newLun(0);
    IscsiOptions options = OPTIONS.forNode("a");
    assertThatThrownBy(() -> open(lun.url(), options))
        .hasMessageContaining("does not admit the initiator " + nameOf("a"));

    lun.configure("echo 1 >attrib/generate_node_acls");
    assertThatThrownBy(() -> open(lun.url(), options))
        .hasMessageContainingAll("write-protected", "demo_mode_write_protect");

    lun.admit(nameOf("b"))
        .configure(
            "echo 1 >attrib/authentication; cd acls/%s/auth; printf b >userid; printf secret >password"
                .formatted(nameOf("b")));
    assertThatThrownBy(() -> open(lun.url(), OPTIONS.forNode("b")))
        .hasMessageContainingAll("requires CHAP", "CRAID_ISCSI_CHAP_USER");
    var node = new Node(lun, OPTIONS.forNode("b").withChap(new Chap("b", "secret"), null), 1);
    io.writeDurably(node.disk, 0, noise(1, 512));
  }

  @Test
  void withoutTheVictimsSecretItWaitsForTheDiskAndThenResets() throws Exception {
    Lio.Lun lun = lio.newLun(0).admit(nameOf("a"), nameOf("b"));
    lun.configure(
        "echo 1 >attrib/authentication; for n in a b; do printf $n | tee acls/*.$n/auth/userid acls/*.$n/auth/password; done");
    var victim = new Node(lun, OPTIONS.forNode("a").withChap(new Chap("a", "a"), null), 1);
    var survivor = new Node(lun, OPTIONS.forNode("b").withChap(new Chap("b", "b"), null), 2);
    lun.stall();
    closing(lun::resume);
    var _ = victim.send(noise(1, 512));
    victim.die();
    await().until(lio::isClosingAConnection);

    var evicted = inBackground(() -> survivor.disk.marks().evict(1));
    await().during(Duration.ofSeconds(1)).until(() -> !evicted.isDone());
    lun.resume();

    assertThat(evicted.get()).isTrue();
    assertThat(survivor.path.resets).hasValue(1);
    assertThat(survivor.disk.marks().otherKeys()).isEmpty();
  }

  @Test
  @LongRun
  void evictsThoughItsLoginAsTheVictimGetsNoAnswer() throws IOException {
    Lio.Lun lun = lio.newLun(0).demoMode();
    var victim = new Node(lun, "a", 1);
    var survivor =
        new Node(
            lun, OPTIONS.withTimes(Duration.ofSeconds(3), Duration.ofMinutes(1)).forNode("b"), 2);
    var asVictim = new AtomicInteger();
    survivor.path.onRequest =
        pdu -> {
          if (new String(pdu, US_ASCII).contains(nameOf("a"))) {
            asVictim.incrementAndGet();
            survivor.path.gate().completeOnTimeout(true, 7, TimeUnit.SECONDS).join();
          }
        };

    assertThat(survivor.disk.marks().evict(1)).isTrue();

    assertThat(asVictim).as("each such login blocks the portal").hasValue(1);
    assertThatThrownBy(() -> io.writeDurably(victim.disk, 0, noise(1, 512)))
        .isInstanceOf(FencedException.class);
  }

  @Test
  void passesTheCheckWithTwoNamesAndNotWithOne() throws IOException {
    Lio.Lun lun = lio.newLun(0).admit(SHARED_NAME);
    IscsiOptions first = OPTIONS.forNode("a");
    IscsiOptions second = OPTIONS.forNode("b");
    assertThatThrownBy(() -> TargetCheck.run(loops, lun.url(), first, second, _ -> {}))
        .hasMessageContaining("allow " + nameOf("b"));

    lun.admit(nameOf("b"));
    assertThat(TargetCheck.run(loops, lun.url(), first, second, _ -> {}))
        .isEqualTo(new TargetCheck.Verdict(lun.targetName(), true, true));
    assertThat(lun.registrations()).doesNotContain("Key:");
  }

  private static String nameOf(String node) {
    return SHARED_NAME + "." + node;
  }
}
