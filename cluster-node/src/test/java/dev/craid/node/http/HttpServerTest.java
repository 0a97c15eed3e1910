package dev.craid.node.http;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.support.time.Clock;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.util.ArrayList;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

class HttpServerTest {
  @AutoClose
  private final HttpServer server =
      new HttpServer(
          new InetSocketAddress(InetAddress.getLoopbackAddress(), 0),
          null,
          Map.of("/page", () -> Page.text(200, "hello")),
          Clock.SYSTEM);

  HttpServerTest() throws IOException {}

  private Socket connect() throws IOException {
    var socket = new Socket(server.address().getAddress(), server.address().getPort());
    socket.setSoTimeout(5000);
    return socket;
  }

  private String ask(String line) throws IOException {
    try (Socket socket = connect()) {
      socket.getOutputStream().write((line + "\r\n\r\n").getBytes(UTF_8));
      return new String(socket.getInputStream().readAllBytes(), UTF_8);
    }
  }

  @Test
  void servesPagesAndNothingElse() throws IOException {
    assertThat(ask("GET /page?x=%zz HTTP/1.1")).startsWith("HTTP/1.1 200").endsWith("hello\n");
    assertThat(ask("HEAD /page HTTP/1.1")).startsWith("HTTP/1.1 200").endsWith("\r\n\r\n");
    assertThat(ask("GET /other HTTP/1.1")).startsWith("HTTP/1.1 404").endsWith("try /page\n");
    assertThat(ask("POST /page HTTP/1.1")).startsWith("HTTP/1.1 405");
    assertThat(ask("nonsense")).startsWith("HTTP/1.1 400");
    assertThat(ask("GET /" + "x".repeat(9000) + " HTTP/1.1")).startsWith("HTTP/1.1 400");
  }

  @Test
  void closesConnectionsBeyondItsLimitUntilOneEnds() throws IOException {
    var idle = new ArrayList<Socket>();
    while (idle.size() < HttpServer.MAX_CONNECTIONS) {
      idle.add(connect());
    }
    try (Socket extra = connect()) {
      assertThat(extra.getInputStream().read()).isEqualTo(-1);
    }
    for (Socket socket : idle) {
      socket.close();
    }
    await().ignoreExceptions().until(() -> ask("GET /page HTTP/1.1").endsWith("hello\n"));
  }
}
