package dev.craid.raid.parity.math;

import dev.craid.disk.IoLoop;
import dev.craid.raid.layout.Stripe;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.util.Objects;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** The same range of some of a stripe's chunks, by role. It owns its buffers. */
public final class Row implements AutoCloseable {
  public final Stripe stripe;
  public final long offsetBytes;
  public final int lengthBytes;

  private final IoLoop loop;
  private final @Nullable ByteBuf[] blocks;

  /** The offset counts from the members' data offsets. */
  public Row(IoLoop loop, Stripe stripe, long offsetBytes, int lengthBytes) {
    this.loop = loop;
    this.stripe = stripe;
    this.offsetBytes = offsetBytes;
    this.lengthBytes = lengthBytes;
    blocks = new ByteBuf[stripe.raidDisks()];
  }

  /** A row of the same range, with no blocks. */
  public Row blank() {
    return new Row(loop, stripe, offsetBytes, lengthBytes);
  }

  /** The same blocks, within a range that counts from the row's start. */
  public Row part(Extent range) {
    var part = new Row(loop, stripe, offsetBytes + range.startBytes(), (int) range.lengthBytes());
    roles()
        .forEach(
            role ->
                part.put(
                    role, get(role).slice((int) range.startBytes(), part.lengthBytes).retain()));
    return part;
  }

  public boolean has(int role) {
    return blocks[role] != null;
  }

  public ByteBuf get(int role) {
    return Objects.requireNonNull(blocks[role]);
  }

  /** Takes over the buffer, whose capacity is the row's length. */
  public void put(int role, ByteBuf block) {
    if (block.capacity() != lengthBytes || !block.isDirect()) {
      throw new IllegalArgumentException(block + " is no block of " + lengthBytes + " bytes");
    }
    drop(role);
    blocks[role] = block;
  }

  /** Gives the role a new buffer, of any content. */
  public ByteBuf allocate(int role) {
    put(role, loop.allocate(lengthBytes));
    return get(role);
  }

  public void share(int role, Row from) {
    put(role, from.get(role).retain());
  }

  public void drop(int role) {
    ByteBuf old = blocks[role];
    blocks[role] = null;
    if (old != null) {
      old.release();
    }
  }

  /** The roles that have a block. */
  public IntStream roles() {
    return IntStream.range(0, blocks.length).filter(this::has);
  }

  public IntStream dataRoles() {
    return IntStream.range(0, stripe.dataDisks()).map(stripe::dataRole);
  }

  @Override
  public void close() {
    IntStream.range(0, blocks.length).forEach(this::drop);
  }
}
