package dev.craid.lock;

import static dev.craid.lock.Cluster.SPACE;
import static dev.craid.lock.Cluster.await;
import static dev.craid.lock.Cluster.awaitRequest;
import static dev.craid.lock.Cluster.background;
import static dev.craid.lock.Cluster.bytes;
import static dev.craid.lock.state.LockMode.EX;
import static dev.craid.lock.state.LockMode.NL;
import static dev.craid.lock.state.LockMode.PW;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.lock.Cluster.Events;
import dev.craid.lock.Cluster.Node;
import dev.craid.lock.state.ValueBlock;
import dev.craid.lock.testing.FaultProxy;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import org.apache.zookeeper.ZooKeeper;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class MembershipTest {
  @AutoClose private final Cluster cluster = new Cluster();

  @Test
  void ofFiveJoinersAtOnceFourGetDistinctSlots() throws Exception {
    var slots = new CopyOnWriteArrayList<Integer>();
    var refusals = new CopyOnWriteArrayList<String>();
    var start = new CountDownLatch(5);
    var joiners = new ArrayList<Future<?>>();
    for (String name : List.of("a", "b", "c", "d", "e")) {
      LockClient client = cluster.connect();
      joiners.add(
          background(
              () -> {
                start.countDown();
                start.await();
                try {
                  slots.add(join(client, name, 4).self().slot());
                } catch (NoFreeSlotException e) {
                  refusals.add(e.getMessage());
                }
              }));
    }
    for (Future<?> joiner : joiners) {
      joiner.get();
    }
    assertThat(slots).containsExactlyInAnyOrder(0, 1, 2, 3);
    assertThat(refusals)
        .containsExactly("all 4 slots of lockspace 'space' are taken: stop a node or add slots");
  }

  @Test
  void aCleanLeaveReleasesEverythingAndCausesNoRecovery() throws Exception {
    Node a = cluster.join("a");
    Node b = cluster.join("b");
    a.lock("mine").convert(EX);
    b.lock("theirs").convert(EX);
    Future<?> leaversWait = background(() -> a.lock("theirs").convert(EX));
    Future<?> peersWait = background(() -> b.lock("mine").convert(EX));
    awaitRequest(b.space(), a.self());

    a.space().leave();
    a.space().leave();
    assertThatThrownBy(leaversWait::get).hasCauseInstanceOf(SessionLostException.class);
    peersWait.get();
    assertThat(b.lock("mine").value().valid()).isTrue();
    assertThat(b.space().locks()).extracting(LockInfo::owner).containsOnly(b.self());
    Node c = cluster.join("c");
    assertThat(c.self().slot()).isZero();
    b.events().awaitLive(c.self(), b.self());
    assertThat(b.events().recovery).isEmpty();
  }

  @Test
  void aLostMemberKeepsItsLocksAndSlotUntilItIsFenced() throws Exception {
    Node a = cluster.join("a");
    Node b = cluster.join("b");
    a.lock("r").convert(PW);
    a.lock("r").setValue(bytes("range"));
    a.lock("r").convert(PW);
    assertThatThrownBy(() -> b.space().confirmFenced(a.self())).hasMessageContaining("is a live");

    a.client().close();
    b.events().awaitRecovery("prep a");
    Member lost = b.space().membership().lost().getFirst();
    assertThat(lost.info()).isEqualTo(bytes("a"));
    assertThat(b.lock("r").tryConvert(PW)).isFalse();
    Node again = cluster.join("a");
    assertThat(again.self().slot()).isEqualTo(2);
    again.events().awaitRecovery("prep a");

    Future<?> waiter = background(() -> b.lock("r").convert(PW));
    awaitRequest(b.space(), b.self());
    Future<?> rival = background(() -> again.space().confirmFenced(lost));
    b.space().confirmFenced(lost);
    rival.get();
    b.space().confirmFenced(lost);
    waiter.get();
    assertThat(b.lock("r").value()).isEqualTo(ValueBlock.of(bytes("range")).invalidated());
    b.events().awaitRecovery("prep a", "slot a", "done");
    again.events().awaitRecovery("prep a", "slot a", "done");
    assertThat(cluster.join("c").self().slot()).isZero();
  }

  @Test
  void anotherSurvivorFinishesAPurgeThatWasCutShort() throws Exception {
    Node a = cluster.join("a");
    Node b = cluster.join("b");
    Node c = cluster.join("c");
    a.lock("x").convert(EX);
    a.lock("y").convert(EX);
    a.space().abandon();
    b.proxy().cutAtRequest(2, FaultProxy.WRITES);
    Future<?> purge = background(() -> b.space().confirmFenced(a.self()));
    await().until(() -> b.proxy().dropped() == 1);
    b.client().close();
    assertThatThrownBy(purge::get).hasCauseInstanceOf(SessionLostException.class);
    assertThat(c.space().locks()).containsExactly(new LockInfo("y", a.self(), EX, null));
    assertThat(c.space().refreshMembership().lost()).containsExactly(a.self());

    c.space().confirmFenced(a.self());
    assertThat(c.space().locks()).isEmpty();
    c.events().awaitRecovery("prep a", "slot a", "done");
  }

  @Test
  void whatHappenedWhileWeWereAwayIsAnnouncedInOrder() throws Exception {
    Node a = cluster.join("a");
    Node b = cluster.join("b");
    Node c = cluster.join("c");
    b.events().awaitLive(a.self(), b.self(), c.self());
    b.proxy().cut();
    c.client().close();
    a.space().confirmFenced(c.self());
    Node unseen = cluster.join("unseen");
    unseen.space().abandon();
    a.space().confirmFenced(unseen.self());
    Node again = cluster.join("c");
    b.proxy().heal();

    b.events().awaitRecovery("prep c", "prep unseen", "slot c", "slot unseen", "done");
    b.events().awaitLive(a.self(), b.self(), again.self());
    assertThat(b.events().memberships)
        .as("c is lost, and has not left")
        .anyMatch(seen -> seen.lost().contains(c.self()));
    assertThat(again.self().slot()).isEqualTo(c.self().slot());
    assertThat(again.self().incarnation()).isNotEqualTo(c.self().incarnation());
    assertThat(again.events().recovery).isEmpty();
  }

  @Test
  void aMemberThatMissedMoreFencingsThanAreRememberedGivesUp() throws Exception {
    Node away = cluster.join("away");
    LockClient client = cluster.connect();
    away.proxy().cut();
    for (int i = 0; i <= Roster.FENCED_HISTORY; i++) {
      Lockspace space = join(client, "brief", 2);
      space.abandon();
      client.confirmFenced(SPACE, space.self());
    }
    away.proxy().heal();
    await().until(() -> client.membership(SPACE).lost().contains(away.self()));
    assertThatThrownBy(away.space()::refreshMembership).hasMessageContaining("missed 65 fencings");
  }

  @Test
  void aNameIsRefusedWhileItsOwnerRunsAndFreeOnceItsSessionExpires() throws Exception {
    Node first = cluster.join("a", Duration.ofSeconds(2));
    assertThatThrownBy(() -> cluster.join("a")).isInstanceOf(NameInUseException.class);
    first.proxy().cut();
    assertThat(cluster.join("a").space().membership().lost()).containsExactly(first.self());
  }

  @Test
  void aJoinerOutwaitsADeadNamesakeWhoseSessionARestartOfZooKeeperRenewed() throws Exception {
    Node dead = cluster.join("a", Duration.ofSeconds(2));
    FaultProxy proxy = cluster.proxy();
    LockClient client =
        cluster.connect(ZooKeeperSettings.of(proxy.connectString(), Cluster.LONG_SESSION));
    int requests = proxy.requests(FaultProxy.ANY);
    Future<?> joined = background(() -> join(client, "a", 8));
    await().until(() -> proxy.requests(FaultProxy.ANY) > requests + 4);

    dead.proxy().cut();
    cluster.zooKeeper.stop();
    // The outage lasts the joiner's whole patience: one and a half timeouts and a second.
    await().during(Duration.ofSeconds(4)).until(() -> !joined.isDone());
    cluster.zooKeeper.restart();
    joined.get();
    assertThat(client.membership(SPACE).lost()).containsExactly(dead.self());
  }

  @Test
  void aPredecessorBecomesLostAtOnceAndCanWriteNoMore() throws Exception {
    Node old = cluster.join("a");
    Node b = cluster.join("b");
    b.lock("r").convert(EX);
    Future<?> waiter = background(() -> old.lock("r").convert(EX));
    awaitRequest(b.space(), old.self());
    old.proxy().delay(Duration.ofMillis(100));

    var events = new Events();
    cluster.connect().join(SPACE, "a", bytes(""), 8, events, old.self());
    assertThatThrownBy(() -> old.lock("s").convert(EX)).isInstanceOf(SessionLostException.class);
    assertThatThrownBy(() -> old.space().writeNote("n", bytes("late")))
        .isInstanceOf(SessionLostException.class);
    assertThatThrownBy(old.space()::refreshMembership).isInstanceOf(SessionLostException.class);
    assertThatThrownBy(waiter::get).hasCauseInstanceOf(SessionLostException.class);
    assertThat(b.space().locks()).extracting(LockInfo::resource).containsOnly("r");
    events.awaitRecovery("prep a");
    await().until(() -> old.events().memberships.getLast().lost().contains(old.self()));
    assertThat(old.events().recovery).isEmpty();
  }

  @Test
  void whenLostMembersHoldAllSlotsAnOutsiderCanFenceThem() throws Exception {
    LockClient client = cluster.connect();
    Lockspace dead = join(client, "a", 1);
    dead.lock("r").convert(EX);
    dead.abandon();
    assertThatThrownBy(() -> join(client, "a", 1))
        .hasMessageContaining("fence the lost ['a' (slot 0)]")
        .isInstanceOfSatisfying(
            NoFreeSlotException.class,
            e -> assertThat(e.membership().lost()).containsExactly(dead.self()));
    client.confirmFenced(SPACE, dead.self());
    assertThat(join(client, "a", 1).lock("r").tryConvert(EX)).isTrue();
  }

  @Test
  void znodesAndWatchesDoNotPileUp() throws Exception {
    LockClient client = cluster.connect();
    var znodeCounts = new HashSet<Integer>();
    for (int i = 0; i < 20; i++) {
      Lockspace space = join(client, "node" + i, 2);
      space.lock("r").convert(EX);
      if (i % 2 == 0) {
        space.leave();
      } else {
        space.abandon();
        client.confirmFenced(SPACE, space.self());
      }
      znodeCounts.add(cluster.zooKeeper.znodeCount());
    }
    assertThat(znodeCounts).hasSize(1);
    // The session keeps one watch on the roster, which the server counts for data and for children.
    await().until(() -> cluster.zooKeeper.watchCount() <= 2);
  }

  @ParameterizedTest
  @CsvSource({"5,2,upgrade this node", "0,0,is damaged"})
  void foreignDataIsRefusedAndLeftAlone(int offset, byte value, String advice) throws Exception {
    Node a = cluster.join("a");
    a.lock("r").convert(NL);
    try (ZooKeeper raw = cluster.rawClient()) {
      Node b = cluster.join("b");
      byte[] resource = alter(raw, "/craid/space/resources/r", offset, value);
      assertThatThrownBy(() -> b.lock("r").convert(EX)).hasMessageContaining(advice);
      a.events().awaitRecovery("prep b");

      byte[] roster = alter(raw, "/craid/space/members", offset, value);
      assertThatThrownBy(() -> cluster.join("c")).hasMessageContaining(advice);
      assertThat(raw.getData("/craid/space/resources/r", false, null)).isEqualTo(resource);
      assertThat(raw.getData("/craid/space/members", false, null)).isEqualTo(roster);
    }
  }

  private static byte[] alter(ZooKeeper raw, String path, int offset, byte value) throws Exception {
    byte[] data = raw.getData(path, false, null);
    data[offset] = value;
    raw.setData(path, data, -1);
    return data;
  }

  private static Lockspace join(LockClient client, String name, int maxSlots) throws Exception {
    return client.join(SPACE, name, bytes(""), maxSlots, new Events(), null);
  }
}
