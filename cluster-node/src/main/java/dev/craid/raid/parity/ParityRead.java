package dev.craid.raid.parity;

import dev.craid.disk.IoLoop;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.support.volume.Request;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** A read. It goes straight to the members, and through the stripe heads only where it has to. */
final class ParityRead extends ParityRequest {
  private final boolean careful;
  private final ByteBuf buffer;
  private boolean memberFailed;

  /** A careful read leaves it to the stripe heads to deal with members that fail. */
  ParityRead(ParityPath path, IoLoop loop, Request request, boolean careful) {
    super(path, loop, request);
    this.careful = careful;
    buffer = loop.allocate((int) request.lengthBytes());
  }

  void start() {
    StripeHeads heads = path.heads;
    ParityLayout layout = heads.layout;
    for (int at = 0; at < buffer.capacity(); ) {
      long offset = request.offsetBytes() + at;
      long memberOffset = layout.memberOffsetBytes(offset, 0);
      int length =
          (int) Math.min(buffer.capacity() - at, heads.widthBytes - offset % heads.widthBytes);
      Member source =
          careful || heads.hasCached(memberOffset) ? null : path.sourceOf(layout.role(offset, 0));
      expectPart();
      if (source == null || source.isListed(source.dataOffsetBytes() + memberOffset, length)) {
        heads.submit(
            memberOffset,
            new StripeHead.ReadTask(
                this, layout.dataIndex(offset), memberOffset, buffer.slice(at, length)));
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
    boolean outdated = !path.heads.isCurrent();
    if (failure == null && !memberFailed && !outdated) {
      request.succeed(buffer.writerIndex(buffer.capacity()));
      return;
    }
    buffer.release(); // A disk that hangs may still write into it.
    if (failure == null && !outdated) {
      new ParityRead(path, loop, request, true).start();
    } else {
      request.fail(failure == null ? Request.Failure.SHUT_DOWN : failure);
    }
  }

  private void memberAnswered(@Nullable IOException problem) {
    memberFailed |= problem != null;
    partEndedHere(null);
  }
}
