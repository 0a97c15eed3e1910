package dev.craid.lock;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.Closeable;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.SocketTimeoutException;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.apache.zookeeper.client.StaticHostProvider;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class EagerHostsTest {
  private final List<Closeable> sockets = new ArrayList<>();

  @AfterEach
  void close() throws IOException {
    for (Closeable socket : sockets) {
      socket.close();
    }
  }

  @Test
  void aServerWhoseHostIsGoneIsPassedOver() throws IOException {
    InetSocketAddress live = listening(50);
    assertThat(picks(3, silent(), live)).containsOnly(live);
  }

  @Test
  void whenNoServerAcceptsInTimeEachStillGetsItsTurn() throws IOException {
    InetSocketAddress first = silent();
    InetSocketAddress second = silent();
    assertThat(picks(2, first, second)).containsExactlyInAnyOrder(first, second);
  }

  private static List<InetSocketAddress> picks(int count, InetSocketAddress... servers) {
    var hosts = new EagerHosts(new StaticHostProvider(List.of(servers)));
    return Stream.generate(() -> hosts.next(1000)).limit(count).toList();
  }

  private InetSocketAddress listening(int backlog) throws IOException {
    var server = new ServerSocket(0, backlog, InetAddress.getByAddress(new byte[] {127, 0, 0, 1}));
    sockets.add(server);
    return new InetSocketAddress(server.getInetAddress(), server.getLocalPort());
  }

  /** A listener whose backlog is full answers nothing, like a host that is gone. */
  private InetSocketAddress silent() throws IOException {
    InetSocketAddress server = listening(1);
    for (int waiting = 0; waiting < 10; waiting++) {
      var client = new Socket();
      sockets.add(client);
      try {
        client.connect(server, 200);
      } catch (SocketTimeoutException _) {
        return server;
      }
    }
    throw new AssertionError("the backlog never filled");
  }
}
