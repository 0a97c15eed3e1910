package dev.craid.node.http;

import dev.craid.support.time.Clock;
import io.netty.buffer.Unpooled;
import io.netty.channel.ChannelFutureListener;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.SimpleChannelInboundHandler;
import io.netty.handler.codec.http.DefaultFullHttpResponse;
import io.netty.handler.codec.http.HttpHeaderNames;
import io.netty.handler.codec.http.HttpMethod;
import io.netty.handler.codec.http.HttpObject;
import io.netty.handler.codec.http.HttpRequest;
import io.netty.handler.codec.http.HttpResponseStatus;
import io.netty.handler.codec.http.HttpVersion;
import io.netty.handler.codec.http.QueryStringDecoder;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Map;
import java.util.TreeSet;
import java.util.concurrent.Future;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One connection: a request, its answer and the close, all within a deadline. */
final class Exchange extends SimpleChannelInboundHandler<HttpObject> {
  private static final Logger LOG = LoggerFactory.getLogger(Exchange.class);
  private static final int DEADLINE_SECONDS = 10;

  /** Nothing inline, nothing from elsewhere, and no way for a script to turn text into markup. */
  private static final String CONTENT_POLICY =
      "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
          + " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none';"
          + " require-trusted-types-for 'script'; trusted-types 'none'";

  private final Map<String, Supplier<Page>> pages;
  private final Clock clock;

  private boolean asked;

  Exchange(Map<String, Supplier<Page>> pages, Clock clock) {
    this.clock = clock;
    this.pages = pages;
  }

  @Override
  public void handlerAdded(ChannelHandlerContext context) {
    Future<?> deadline =
        clock.schedule(
            context.executor(), Duration.ofSeconds(DEADLINE_SECONDS), () -> close(context));
    var _ = context.channel().closeFuture().addListener(_ -> deadline.cancel(false));
  }

  @Override
  protected void channelRead0(ChannelHandlerContext context, HttpObject message) {
    if (!(message instanceof HttpRequest request)) {
      return;
    }
    if (asked) {
      close(context); // The codec would queue every pipelined request.
      return;
    }
    asked = true;
    Supplier<Page> page = route(request);
    Thread.startVirtualThread(() -> send(context, make(page)));
  }

  private Supplier<Page> route(HttpRequest request) {
    if (request.decoderResult().isFailure()) {
      return () -> Page.text(400, "the request is malformed or too large");
    }
    if (!request.method().equals(HttpMethod.GET) && !request.method().equals(HttpMethod.HEAD)) {
      return () -> Page.text(405, "this port only answers GET and HEAD");
    }
    return pages.getOrDefault(
        new QueryStringDecoder(request.uri()).rawPath(),
        () -> Page.text(404, "try " + String.join(", ", new TreeSet<>(pages.keySet()))));
  }

  private static Page make(Supplier<Page> page) {
    try {
      return page.get();
    } catch (RuntimeException e) {
      LOG.error("an HTTP page failed", e);
      return Page.text(500, "the page failed; the node's log says why");
    }
  }

  private static void send(ChannelHandlerContext context, Page page) {
    byte[] body = page.body().getBytes(StandardCharsets.UTF_8);
    var response =
        new DefaultFullHttpResponse(
            HttpVersion.HTTP_1_1,
            HttpResponseStatus.valueOf(page.status()),
            Unpooled.wrappedBuffer(body));
    response
        .headers()
        .set(HttpHeaderNames.CONTENT_TYPE, page.contentType())
        .setInt(HttpHeaderNames.CONTENT_LENGTH, body.length)
        .set(HttpHeaderNames.ALLOW, "GET, HEAD")
        .set(HttpHeaderNames.CACHE_CONTROL, "no-store")
        .set(HttpHeaderNames.CONNECTION, "close")
        .set(HttpHeaderNames.CONTENT_SECURITY_POLICY, CONTENT_POLICY)
        .set("x-content-type-options", "nosniff");
    var _ = context.writeAndFlush(response).addListener(ChannelFutureListener.CLOSE);
  }

  @Override
  public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
    LOG.debug("closing an HTTP connection", cause);
    close(context);
  }

  private static void close(ChannelHandlerContext context) {
    var _ = context.close();
  }
}
