package dev.craid.it;

import com.google.gson.Gson;
import com.google.gson.JsonElement;
import com.google.gson.JsonParser;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.FreePorts;
import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionFactory;

/** Headless Chromium, driven over WebDriver. It can resolve no name, and so stays on loopback. */
final class Browser implements AutoCloseable {
  private static final List<String> FLAGS =
      List.of(
          "--headless",
          "--disable-gpu",
          "--disable-quic",
          "--no-first-run",
          "--disable-background-networking",
          "--disable-component-update",
          "--disable-sync",
          "--disable-dev-shm-usage",
          "--no-proxy-server",
          "--hide-scrollbars",
          "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");

  private final HttpClient http =
      HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
  private String base;

  Browser(Cluster cluster) throws IOException, InterruptedException {
    var flags = new ArrayList<>(FLAGS);
    flags.add("--user-data-dir=" + cluster.path("browser"));
    if (Files.getAttribute(cluster.path("."), "unix:uid").equals(0)) {
      flags.add("--no-sandbox"); // Chromium's sandbox refuses root.
    }
    var chromium = Map.of("binary", Tools.require("chromium"), "args", flags);
    int port = FreePorts.take().getPort();
    cluster.startTool("chromedriver", "--port=" + port);
    base = "http://127.0.0.1:" + port;
    await()
        .ignoreExceptionsInstanceOf(IOException.class)
        .until(() -> send("GET", "/status", null) != null);
    JsonElement session =
        send(
            "POST",
            "/session",
            Map.of("capabilities", Map.of("alwaysMatch", Map.of("goog:chromeOptions", chromium))));
    base += "/session/" + session.getAsJsonObject().get("sessionId").getAsString();
  }

  static ConditionFactory await() {
    return Awaitility.await().atMost(Cluster.PATIENCE).pollInterval(Duration.ofMillis(200));
  }

  void open(String url) throws IOException, InterruptedException {
    send("POST", "/url", Map.of("url", url));
  }

  /** Sets the screen's width, and "light" or "dark". */
  void emulate(int widthPixels, String scheme) throws IOException, InterruptedException {
    devTools(
        "Emulation.setDeviceMetricsOverride",
        Map.of("width", widthPixels, "height", 600, "deviceScaleFactor", 1, "mobile", false));
    devTools(
        "Emulation.setEmulatedMedia",
        Map.of("features", List.of(Map.of("name", "prefers-color-scheme", "value", scheme))));
  }

  JsonElement evaluate(String expression, Object... arguments)
      throws IOException, InterruptedException {
    return send(
        "POST", "/execute/sync", Map.of("script", "return " + expression, "args", arguments));
  }

  /** A property, such as "style.left", of each element that matches. */
  List<String> all(String selector, String property) throws IOException, InterruptedException {
    String each =
        "[...document.querySelectorAll(arguments[0])].map(e => String(e." + property + "))";
    return evaluate(each, selector).getAsJsonArray().asList().stream()
        .map(JsonElement::getAsString)
        .toList();
  }

  /** What a reader sees in the elements that match. */
  String text(String selector) throws IOException, InterruptedException {
    return String.join("\n", all(selector, "innerText"));
  }

  /** The warnings and errors since the last call, among them whatever the page's policy blocked. */
  List<JsonElement> takeComplaints() throws IOException, InterruptedException {
    return send("POST", "/se/log", Map.of("type", "browser")).getAsJsonArray().asList();
  }

  void screenshot(Path file) throws IOException, InterruptedException {
    JsonElement shot = devTools("Page.captureScreenshot", Map.of("captureBeyondViewport", true));
    Files.createDirectories(file.getParent());
    Files.write(file, Base64.getDecoder().decode(shot.getAsJsonObject().get("data").getAsString()));
  }

  private JsonElement devTools(String command, Map<String, ?> parameters)
      throws IOException, InterruptedException {
    return send("POST", "/goog/cdp/execute", Map.of("cmd", command, "params", parameters));
  }

  private JsonElement send(String method, String path, Map<String, ?> body)
      throws IOException, InterruptedException {
    HttpRequest request =
        HttpRequest.newBuilder(URI.create(base + path))
            .timeout(Cluster.PATIENCE)
            .method(
                method,
                body == null
                    ? HttpRequest.BodyPublishers.noBody()
                    : HttpRequest.BodyPublishers.ofString(new Gson().toJson(body)))
            .build();
    HttpResponse<String> response = http.send(request, HttpResponse.BodyHandlers.ofString());
    if (response.statusCode() != 200) {
      throw new IOException("WebDriver refused " + path + ": " + response.body());
    }
    return JsonParser.parseString(response.body()).getAsJsonObject().get("value");
  }

  @Override
  public void close() throws IOException {
    try (http) {
      send("DELETE", "", null);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new IOException("interrupted while closing the browser", e);
    }
  }
}
