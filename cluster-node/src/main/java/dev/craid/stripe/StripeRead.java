package dev.craid.stripe;

import dev.craid.disk.IoLoop;
import dev.craid.layout.ParityLayout;
import dev.craid.member.Member;
import dev.craid.volume.Request;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** A read. It goes straight to the members, and through the bands only where it has to. */
final class StripeRead extends StripeRequest {
  private final boolean careful;
  private final ByteBuf buffer;
  private boolean memberFailed;

  /** A careful read leaves it to the bands to deal with members that fail. */
  StripeRead(StripePath path, IoLoop loop, Request request, boolean careful) {
    super(path, loop, request);
    this.careful = careful;
    buffer = loop.allocate((int) request.lengthBytes());
  }

  void start() {
    Bands bands = path.bands;
    ParityLayout layout = bands.layout;
    for (int at = 0; at < buffer.capacity(); ) {
      long offset = request.offsetBytes() + at;
      long memberOffset = layout.memberOffsetBytes(offset, 0);
      int length =
          (int) Math.min(buffer.capacity() - at, bands.widthBytes - offset % bands.widthBytes);
      Member source =
          careful || bands.hasCached(memberOffset) ? null : path.sourceOf(layout.role(offset, 0));
      expectPart();
      if (source == null) {
        bands.submit(
            memberOffset,
            new Band.Read(this, layout.dataIndex(offset), memberOffset, buffer.slice(at, length)));
      } else {
        source
            .disk()
            .read(
                loop,
                source.dataOffsetBytes() + memberOffset,
                buffer,
                at,
                length,
                this::memberAnswered);
      }
      at += length;
    }
  }

  @Override
  void advance(int left, Request.@Nullable Failure failure) {
    if (left > 0) {
      return;
    }
    boolean outdated = !path.bands.isCurrent();
    if (failure == null && !memberFailed && !outdated) {
      request.succeed(buffer.writerIndex(buffer.capacity()));
      return;
    }
    buffer.release(); // A disk that hangs may still write into it.
    if (failure == null && !outdated) {
      new StripeRead(path, loop, request, true).start();
    } else {
      request.fail(failure == null ? Request.Failure.SHUT_DOWN : failure);
    }
  }

  private void memberAnswered(@Nullable IOException problem) {
    memberFailed |= problem != null;
    partEndedHere(null);
  }
}
