package dev.craid.stripe;

import dev.craid.disk.IoLoop;
import dev.craid.layout.ParityLayout;
import dev.craid.volume.Request;
import io.netty.buffer.ByteBuf;
import java.util.ArrayList;
import org.jspecify.annotations.Nullable;

/** A write, zeroing or discard, dealt out to its bands a limited number at a time. */
final class StripeWrite extends StripeRequest {
  private static final int MAX_PARTS = 64;

  private final Bands bands;
  private final long endBytes;
  private final boolean streaming;
  private final Patches.Fill fill;
  private long stripeStartBytes;
  private int columnBytes;

  /** {@code streaming} says that the write which follows this one is probably on its way. */
  StripeWrite(StripePath path, IoLoop loop, Request request, boolean streaming) {
    super(path, loop, request);
    this.streaming = streaming;
    bands = path.bands;
    endBytes = request.offsetBytes() + request.lengthBytes();
    stripeStartBytes = request.offsetBytes() - request.offsetBytes() % bands.layout.stripeBytes();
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
      out += submitBand() ? 1 : 0;
      columnBytes = (columnBytes + bands.widthBytes) % bands.layout.chunkBytes();
      stripeStartBytes += columnBytes == 0 ? bands.layout.stripeBytes() : 0;
    }
    if (out > 0) {
      return;
    }
    path.writeEnded(request);
    if (failure == null) {
      request.succeed();
    } else {
      request.fail(failure);
    }
  }

  private boolean submitBand() {
    ParityLayout layout = bands.layout;
    var patches = new ArrayList<Patches.Patch>();
    long bandEnd = 0;
    for (int index = 0; index < layout.dataDisks(); index++) {
      long bandStart = stripeStartBytes + (long) index * layout.chunkBytes() + columnBytes;
      bandEnd = bandStart + bands.widthBytes;
      long start = Math.max(bandStart, request.offsetBytes());
      int length = Math.clamp(Math.min(bandEnd, endBytes) - start, 0, bands.widthBytes);
      if (length > 0) {
        ByteBuf bytes =
            fill == Patches.Fill.DATA
                ? request.payload().slice((int) (start - request.offsetBytes()), length)
                : StripePath.ZEROS.slice(0, length);
        patches.add(new Patches.Patch(index, layout.memberOffsetBytes(start, 0), bytes, fill));
      }
    }
    if (patches.isEmpty()) {
      return false;
    }
    expectPart();
    bands.submit(
        patches.getFirst().offsetBytes(),
        new Band.Write(this, patches, streaming && endBytes < bandEnd));
    return true;
  }
}
