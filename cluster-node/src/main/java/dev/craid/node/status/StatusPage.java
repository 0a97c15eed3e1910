package dev.craid.node.status;

import com.google.gson.Gson;
import com.google.gson.JsonArray;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.Message;
import com.google.protobuf.util.JsonFormat;
import dev.craid.array.ArrayHost;
import dev.craid.node.http.Page;
import dev.craid.proto.Event;
import dev.craid.proto.Lock;
import dev.craid.proto.NodeStatus;
import io.micrometer.core.instrument.MeterRegistry;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.Supplier;

/**
 * The page's fixed files, and the JSON that it polls. No name is ever put into markup. However many
 * people watch, the disks and ZooKeeper are asked at one rate.
 */
public final class StatusPage {
  private static final Duration INTERVAL = Duration.ofMillis(500);
  private static final Duration LOCKS_INTERVAL = Duration.ofSeconds(2);
  private static final Duration LOCKS_LIMIT = Duration.ofSeconds(1);

  /** Below the HTTP server's deadline. Each slot on a silent disk costs the status a second. */
  private static final Duration LIMIT = Duration.ofSeconds(9);

  private static final int EVENTS_SHOWN = 50;

  private final ArrayHost host;
  private final MeterRegistry meters;
  private final Sampler<List<Lock>> locks;
  private final Sampler<String> document;
  private final long startNanos;

  private StatusPage(ArrayHost host, MeterRegistry meters) {
    this.host = host;
    this.meters = meters;
    startNanos = host.clock().nanos();
    locks = new Sampler<>(host.clock(), () -> host.locks(""), LOCKS_INTERVAL, LOCKS_LIMIT);
    document = new Sampler<>(host.clock(), this::describe, INTERVAL, LIMIT);
  }

  /** By path. They may block, so they are not for an event loop. */
  public static Map<String, Supplier<Page>> pages(ArrayHost host, MeterRegistry meters) {
    return Map.of(
        "/", () -> file("index.html", "text/html"),
        "/status.css", () -> file("status.css", "text/css"),
        "/status.js", () -> file("status.js", "text/javascript"),
        "/views.js", () -> file("views.js", "text/javascript"),
        "/format.js", () -> file("format.js", "text/javascript"),
        "/icon.svg", () -> file("icon.svg", "image/svg+xml"),
        "/status.json", new StatusPage(host, meters)::json);
  }

  private Page json() {
    return document
        .get()
        .map(body -> new Page(200, "application/json", body))
        .orElseGet(() -> Page.text(503, "the node cannot tell its state in time; check its disks"));
  }

  private String describe() throws IOException {
    Optional<List<Lock>> held = locks.get();
    NodeStatus status = host.status();
    var gson = new Gson();
    var json = new JsonObject();
    json.addProperty("uptimeSeconds", (host.clock().nanos() - startNanos) / 1e9);
    json.add("clients", gson.toJsonTree(Traffic.ofClients(meters)));
    json.add("members", gson.toJsonTree(Traffic.ofMembers(meters)));
    json.add("findings", gson.toJsonTree(Findings.of(status)));
    json.add("status", toJson(status));
    json.add("events", toJson(newestEvents()));
    if (held.isPresent()) {
      json.add("locks", toJson(held.get()));
    }
    return json.toString();
  }

  private List<Event> newestEvents() {
    var events = new ArrayList<Event>();
    Consumer<Event> collector = events::add;
    host.events().watch(collector);
    host.events().unwatch(collector);
    return events.reversed().stream().limit(EVENTS_SHOWN).toList();
  }

  private static JsonArray toJson(List<? extends Message> messages)
      throws InvalidProtocolBufferException {
    var array = new JsonArray();
    for (Message message : messages) {
      array.add(toJson(message));
    }
    return array;
  }

  private static JsonElement toJson(Message message) throws InvalidProtocolBufferException {
    return JsonParser.parseString(
        JsonFormat.printer().alwaysPrintFieldsWithNoPresence().print(message));
  }

  private static Page file(String name, String type) {
    try (InputStream in = Objects.requireNonNull(StatusPage.class.getResourceAsStream(name))) {
      return new Page(
          200, type + "; charset=utf-8", new String(in.readAllBytes(), StandardCharsets.UTF_8));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
