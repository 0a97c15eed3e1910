package dev.craid.array.forward;

import dev.craid.disk.IoLoop;
import dev.craid.nbd.client.NbdLink;
import dev.craid.support.volume.Request;
import io.netty.bootstrap.Bootstrap;
import io.netty.channel.ChannelFuture;
import io.netty.channel.ChannelOption;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Collections;
import java.util.Deque;
import java.util.IdentityHashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * One loop's connection to the owner, made anew for as long as it takes.
 *
 * <p>A write that was sent is never given back while it could land after a newer one. It is kept
 * until it is answered; or until the next connection is open, for then the owner has cancelled it
 * or orders later writes behind it; or until the owner or this incarnation is over, for then a
 * fence comes before any later write.
 */
final class OwnerConnection implements NbdLink.LinkListener {
  private static final Duration RETRY = Duration.ofMillis(50);
  private static final int CONNECT_MILLIS = 5000;
  private static final int SILENCE_SECONDS = 10;

  private final Forwarder forwarder;
  private final IoLoop loop;
  private final String exportName;
  private final Deque<Request> unsent = new ArrayDeque<>();
  private final Map<Long, Request> sent = new LinkedHashMap<>();
  private final Set<Request> inDoubt = Collections.newSetFromMap(new IdentityHashMap<>());
  private @Nullable NbdLink link;
  private @Nullable Request orphan;
  private boolean answeredLately;
  private boolean open;
  private boolean closed;
  private boolean polling;
  private long cookies;
  private long silenceSeconds = SILENCE_SECONDS;
  private long downSinceNanos;

  OwnerConnection(Forwarder forwarder, IoLoop loop, String exportName) {
    this.forwarder = forwarder;
    this.loop = loop;
    this.exportName = exportName;
    downSinceNanos = forwarder.clock.nanos();
  }

  /** Any thread. */
  void connect() {
    if (!forwarder.isStopped()) {
      Thread.ofVirtual()
          .name("resolver")
          .start(
              () -> {
                InetSocketAddress address = forwarder.resolveOwner();
                loop.executeUnlessStopped(() -> connectTo(address));
              });
    }
  }

  void submit(Request request) {
    if (closed) {
      request.fail(Request.Failure.SHUT_DOWN);
    } else {
      unsent.add(request);
      send();
    }
  }

  /** Any thread. */
  void close() {
    loop.executeUnlessStopped(
        () -> {
          closed = true;
          if (link != null) {
            link.close();
          }
          sent.values().forEach(unsent::add);
          sent.clear();
          for (Request request = unsent.poll(); request != null; request = unsent.poll()) {
            request.fail(Request.Failure.SHUT_DOWN);
          }
        });
  }

  @Override
  public void opened(long sizeBytes) {
    open = true;
    watch(link);
    forwarder.connected(sizeBytes);
    // They still count as unanswered: the owner may have begun them.
    for (Request request : List.copyOf(sent.values()).reversed()) {
      unsent.addFirst(request);
    }
    sent.clear();
    send();
  }

  @Override
  public @Nullable Request asked(long cookie) {
    return sent.get(cookie);
  }

  @Override
  public void answered(long cookie) {
    answeredLately = true;
    Request request = sent.remove(cookie);
    if (sent.isEmpty()) {
      silenceSeconds = SILENCE_SECONDS;
    }
    if (request != null && inDoubt.remove(request)) {
      forwarder.unansweredWrites.decrementAndGet();
    }
  }

  @Override
  public void ended(String why) {
    downSinceNanos = open ? forwarder.clock.nanos() : downSinceNanos;
    open = false;
    link = null;
    forwarder.unreachable(forwarder.clock.since(downSinceNanos), why);
    if (!closed && !loop.eventLoop().isShuttingDown()) {
      var _ = forwarder.clock.schedule(loop.eventLoop(), RETRY, this::connect);
    }
  }

  private void connectTo(InetSocketAddress address) {
    if (closed) {
      return;
    }
    if (address.isUnresolved()) {
      ended("its name is unknown");
      return;
    }
    var next = new NbdLink(loop, forwarder.clock, exportName, forwarder.tls, address, this);
    link = next;
    ChannelFuture connecting =
        new Bootstrap()
            .group(loop.eventLoop())
            .channel(forwarder.loops.channelType())
            .option(ChannelOption.TCP_NODELAY, true)
            .option(ChannelOption.SO_KEEPALIVE, true)
            // A close drops what is unsent, so it cannot land later.
            .option(ChannelOption.SO_LINGER, 0)
            .option(ChannelOption.CONNECT_TIMEOUT_MILLIS, CONNECT_MILLIS)
            .handler(next)
            .connect(address);
    var _ =
        connecting.addListener(
            result -> {
              if (!result.isSuccess()) {
                next.end(String.valueOf(result.cause().getMessage()));
              }
            });
  }

  private void send() {
    while (!unsent.isEmpty() && open && link != null && forwarder.lease.isValid()) {
      Request request = unsent.getFirst();
      if (request.isCancelled()) {
        inDoubt.remove(request); // If it was sent before, it counts as unanswered for good.
        unsent.remove().fail(Request.Failure.SHUT_DOWN);
        continue;
      }
      // Counted before the look at the stop, so that one who stops it and then asks sees this.
      boolean counted =
          request.kind() != Request.Kind.READ
              && request.kind() != Request.Kind.FLUSH
              && inDoubt.add(request);
      forwarder.unansweredWrites.addAndGet(counted ? 1 : 0);
      if (forwarder.isStopped()) {
        forwarder.unansweredWrites.addAndGet(counted && inDoubt.remove(request) ? -1 : 0);
        return;
      }
      sent.put(++cookies, unsent.remove());
      link.send(cookies, request);
    }
    if (!(unsent.isEmpty() && inDoubt.isEmpty()) && open && !polling) {
      polling = true; // Nothing announces that the lease is back, or that a client is gone.
      var _ = forwarder.clock.schedule(loop.eventLoop(), RETRY, this::poll);
    }
  }

  /**
   * Replaces a connection that has gone silent, which TCP would take minutes to notice. The limit
   * doubles each time, so that a request which is only slow does finish.
   */
  private void watch(@Nullable NbdLink watched) {
    answeredLately = sent.isEmpty();
    Runnable check =
        () -> {
          if (watched == null || !watched.equals(link)) {
            return;
          }
          if (answeredLately) {
            watch(watched);
          } else {
            watched.end("it has answered nothing for " + silenceSeconds + " s");
            silenceSeconds *= 2;
          }
        };
    var _ = forwarder.clock.schedule(loop.eventLoop(), Duration.ofSeconds(silenceSeconds), check);
  }

  private void poll() {
    polling = false;
    // Its client may write elsewhere next, so one that lingers is cancelled at the owner too.
    if (open && link != null && orphan != null && inDoubt.contains(orphan)) {
      link.end("a client has gone with a write unanswered");
    }
    orphan =
        sent.values().stream()
            .filter(request -> request.isCancelled() && inDoubt.contains(request))
            .findFirst()
            .orElse(null);
    send();
  }
}
