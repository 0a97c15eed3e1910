package dev.craid.lock;

import static dev.craid.lock.Cluster.background;
import static dev.craid.lock.Cluster.bytes;
import static dev.craid.lock.Cluster.text;
import static dev.craid.lock.state.LockMode.CR;
import static dev.craid.lock.state.LockMode.CW;
import static dev.craid.lock.state.LockMode.EX;
import static dev.craid.lock.state.LockMode.NL;
import static dev.craid.lock.state.LockMode.PR;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.lock.Cluster.Node;
import dev.craid.lock.testing.FaultProxy;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Future;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** md-cluster's token, message and ack handshake, which needs every rule at once. */
class BroadcastTest {
  private static final int MESSAGES_EACH = 10;

  @AutoClose private final Cluster cluster = new Cluster();

  @Test
  void fourSendersDeliverEveryMessageOnceAndInOneOrder() throws Exception {
    var peers = new ArrayList<Peer>();
    for (String name : List.of("a", "b", "c", "d")) {
      peers.add(new Peer(cluster.join(name)));
    }
    List<Future<?>> senders = new ArrayList<>();
    for (Peer peer : peers) {
      senders.add(background(peer::sendAll));
    }
    peers.getFirst().node.proxy().dropReply(40, FaultProxy.WRITES);
    peers.getLast().node.proxy().dropRequest(90, FaultProxy.WRITES);
    for (Future<?> sender : senders) {
      sender.get();
    }
    List<String> order = peers.getFirst().log;
    assertThat(order).hasSize(peers.size() * MESSAGES_EACH).doesNotHaveDuplicates();
    assertThat(peers).allSatisfy(peer -> assertThat(peer.log).isEqualTo(order));
    assertThat(peers).extracting(peer -> peer.node.proxy().dropped()).containsExactly(1, 0, 0, 1);
  }

  private static final class Peer {
    final Node node;
    final List<String> log = new CopyOnWriteArrayList<>();
    final DlmLock message;
    final DlmLock ack;

    Peer(Node node) throws Exception {
      this.node = node;
      message = node.lock("message");
      ack = node.lock("ack");
      ack.convert(CR);
      ack.onBlocking(_ -> receive());
    }

    void sendAll() throws Exception {
      for (int i = 0; i < MESSAGES_EACH; i++) {
        node.lock("token").convert(EX);
        send(node.self().name() + i);
        node.lock("token").convert(NL);
      }
    }

    private synchronized void send(String content) throws Exception {
      message.convert(EX);
      log.add(content);
      message.setValue(bytes(content));
      message.convert(CW);
      ack.convert(EX);
      ack.convert(CR);
      message.convert(NL);
    }

    private synchronized void receive() {
      try {
        message.convert(CR);
        log.add(text(message.value()));
        ack.convert(NL);
        message.convert(PR);
        ack.convert(CR);
        message.convert(NL);
      } catch (LockException | InterruptedException e) {
        log.add(e.toString());
      }
    }
  }
}
