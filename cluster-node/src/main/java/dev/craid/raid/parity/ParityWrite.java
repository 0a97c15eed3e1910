package dev.craid.raid.parity;

import dev.craid.disk.IoLoop;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.parity.row.Patches;
import dev.craid.support.volume.Request;
import io.netty.buffer.ByteBuf;
import java.time.Duration;
import java.util.ArrayList;
import org.jspecify.annotations.Nullable;

/** A write, zeroing or discard, dealt out to its stripe heads a limited number at a time. */
final class ParityWrite extends ParityRequest {
  private static final int MAX_PARTS = 64;
  private static final Duration QUIET_LIMIT = Duration.ofSeconds(1);
  private static final Duration QUIET_POLL = Duration.ofMillis(10);

  private final StripeHeads heads;
  private final long endBytes;
  private final boolean streaming;
  private final Patches.Fill fill;
  private long stripeStartBytes;
  private int columnBytes;

  /** {@code streaming} says that the write which follows this one is probably on its way. */
  ParityWrite(ParityPath path, IoLoop loop, Request request, boolean streaming) {
    super(path, loop, request);
    this.streaming = streaming;
    heads = path.heads;
    endBytes = request.offsetBytes() + request.lengthBytes();
    stripeStartBytes = request.offsetBytes() - request.offsetBytes() % heads.layout.stripeBytes();
    fill =
        switch (request.kind()) {
          case WRITE -> Patches.Fill.DATA;
          case DISCARD -> path.discards() ? Patches.Fill.HOLE : Patches.Fill.ZEROS;
          default -> Patches.Fill.ZEROS;
        };
  }

  @Override
  void advance(int left, Request.@Nullable Failure failure) {
    int out = left;
    while (failure == null && out < MAX_PARTS && stripeStartBytes < endBytes) {
      out += submitHead() ? 1 : 0;
      columnBytes = (columnBytes + heads.widthBytes) % heads.layout.chunkBytes();
      stripeStartBytes += columnBytes == 0 ? heads.layout.stripeBytes() : 0;
    }
    if (out > 0) {
      return;
    }
    path.writeEnded(request);
    if (failure == null) {
      request.succeed();
    } else {
      failOnceQuiet(failure, heads.clock.nanos());
    }
  }

  /**
   * An array that stops gives up the writes that are on its disks. While one of them can land, the
   * request is not answered, but left to the next owner, which serves once this one is fenced.
   */
  private void failOnceQuiet(Request.Failure failure, long sinceNanos) {
    if (failure == Request.Failure.SHUT_DOWN || !heads.gate.state().roster.hasWritesOut()) {
      request.fail(failure);
    } else if (heads.clock.hasPassed(QUIET_LIMIT, sinceNanos)) {
      request.fail(Request.Failure.SHUT_DOWN);
    } else {
      var _ =
          heads.clock.schedule(
              loop.eventLoop(), QUIET_POLL, () -> failOnceQuiet(failure, sinceNanos));
    }
  }

  private boolean submitHead() {
    ParityLayout layout = heads.layout;
    var patches = new ArrayList<Patches.Patch>();
    long headEnd = 0;
    for (int index = 0; index < layout.dataDisks(); index++) {
      long headStart = stripeStartBytes + (long) index * layout.chunkBytes() + columnBytes;
      headEnd = headStart + heads.widthBytes;
      long start = Math.max(headStart, request.offsetBytes());
      int length = Math.clamp(Math.min(headEnd, endBytes) - start, 0, heads.widthBytes);
      if (length > 0) {
        ByteBuf bytes =
            fill == Patches.Fill.DATA
                ? request.payload().slice((int) (start - request.offsetBytes()), length)
                : ParityPath.ZEROS.slice(0, length);
        patches.add(new Patches.Patch(index, layout.memberOffsetBytes(start, 0), bytes, fill));
      }
    }
    if (patches.isEmpty()) {
      return false;
    }
    expectPart();
    heads.submit(
        patches.getFirst().offsetBytes(),
        new StripeHead.WriteTask(this, patches, streaming && endBytes < headEnd));
    return true;
  }
}
