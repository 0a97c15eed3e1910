package dev.craid.disk.iscsi;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.Completion;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops;
import dev.craid.disk.Marks;
import dev.craid.disk.UnreachableException;
import dev.craid.disk.iscsi.Requests.Effect;
import dev.craid.disk.iscsi.Requests.IllegalRequestException;
import dev.craid.disk.iscsi.Requests.Outcome;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;

/**
 * One LUN, through a session of its own on one home loop.
 *
 * <p>A write that was sent to a target which then stays out of reach for the reconnect limit fails
 * as in doubt. It cannot pass a later write: this device, the next opener with its key, and whoever
 * evicts that key all drain the target first.
 */
public final class IscsiDevice implements BlockDevice {
  private static final AtomicInteger OPENED = new AtomicInteger();
  private static final ByteBuf ZEROS =
      Unpooled.unreleasableBuffer(
          Unpooled.wrappedBuffer(ByteBuffer.allocateDirect(Lun.MAX_TRANSFER_BYTES)));

  private final String address;
  private final IoLoop home;
  private final Session session;
  private final Requests requests;
  private final Lun lun;
  private final Marks marks;
  private final boolean writable;
  private final boolean writeBack;
  private boolean writeSameRefused; // Home loop only.

  private IscsiDevice(IoLoops loops, IscsiAddress address, boolean writable, IscsiOptions options)
      throws IOException {
    this.address = address.text();
    this.writable = writable;
    writeBack = options.writeBack();
    home = loops.all().get(Math.floorMod(OPENED.getAndIncrement(), loops.all().size()));
    session = new Session(loops, home, address, options, writable);
    requests = session.requests();
    lun = session.lun();
    marks = new ReservationMarks(address, session, options);
  }

  /** Whether the member is meant as an iSCSI address, even a faulty one, and not as a path. */
  public static boolean isAddress(String member) {
    return member.regionMatches(true, 0, "iscsi:/", 0, "iscsi:/".length());
  }

  /** Logs in to {@code iscsi://host[:port]/iqn/lun}, once, and registers no key. Blocks. */
  public static BlockDevice open(IoLoops loops, String address, Access access, IscsiOptions options)
      throws IOException {
    var parsed = IscsiAddress.parse(address);
    try {
      return new IscsiDevice(loops, parsed, access == Access.READ_WRITE, options);
    } catch (UnreachableException e) {
      throw new UnreachableException(address + ": " + e.getMessage());
    } catch (IOException e) {
      throw new IOException(address + ": " + e.getMessage(), e);
    }
  }

  @Override
  public String address() {
    return address;
  }

  @Override
  public int blockBytes() {
    return lun.blockBytes();
  }

  @Override
  public long sizeBytes() throws IOException {
    return session.call(Lun::sizeBytes);
  }

  @Override
  public void read(
      IoLoop loop, long offsetBytes, ByteBuf to, int index, int lengthBytes, Completion done) {
    Transfer.Piece piece =
        (at, count, outcome) ->
            requests.submit(
                Command.read(block(offsetBytes + at), blocks(count), to, index + (int) at, count),
                Effect.READ,
                outcome);
    if (fits(loop, to, index, lengthBytes, done)) {
      transfer(loop, offsetBytes, lengthBytes, lun.transferBytes(), piece, done);
    }
  }

  @Override
  public void write(
      IoLoop loop,
      long offsetBytes,
      ByteBuf from,
      int index,
      int lengthBytes,
      boolean fua,
      Completion done) {
    Transfer.Piece piece =
        (at, count, outcome) ->
            writePiece(offsetBytes + at, from, index + (int) at, count, fua, outcome);
    if (mayWrite(loop, done) && fits(loop, from, index, lengthBytes, done)) {
      transfer(loop, offsetBytes, lengthBytes, lun.transferBytes(), piece, done);
    }
  }

  @Override
  public void writeZeroes(
      IoLoop loop,
      long offsetBytes,
      long lengthBytes,
      boolean discard,
      boolean fua,
      Completion done) {
    Transfer.Piece piece =
        (at, count, outcome) -> zeroPiece(offsetBytes + at, count, discard, fua, outcome);
    if (mayWrite(loop, done)) {
      int pieceBytes = lun.writeSameBytes() > 0 ? lun.writeSameBytes() : lun.transferBytes();
      transfer(loop, offsetBytes, lengthBytes, pieceBytes, piece, done);
    }
  }

  @Override
  public void flush(IoLoop loop, Completion done) {
    if (writable) {
      atHome(
          loop,
          done,
          outcome -> requests.submit(Command.synchronizeCache(), Effect.FLUSH, outcome));
    } else {
      loop.execute(() -> done.complete(null));
    }
  }

  @Override
  public long nextDataOffsetBytes(long offsetBytes) {
    return offsetBytes;
  }

  @Override
  public Marks marks() {
    return marks;
  }

  @Override
  public void close() {
    session.close();
  }

  private void writePiece(
      long offsetBytes, ByteBuf from, int index, int lengthBytes, boolean fua, Outcome outcome) {
    boolean durable = fua || !writeBack;
    requests.submit(
        Command.write(block(offsetBytes), blocks(lengthBytes), from, index, lengthBytes, durable),
        durable ? Effect.FUA_WRITE : Effect.CACHED_WRITE,
        outcome);
  }

  /** UNMAP is only a hint, so space is given back through WRITE SAME, which must leave zeros. */
  private void zeroPiece(
      long offsetBytes, int lengthBytes, boolean discard, boolean fua, Outcome outcome) {
    if (lun.writeSameBytes() == 0 || writeSameRefused) {
      Transfer.start(
          lengthBytes,
          lun.transferBytes(),
          (at, count, part) -> writePiece(offsetBytes + at, ZEROS, 0, count, fua, part),
          outcome);
      return;
    }
    boolean unmap = discard && lun.unmapsToZeros();
    requests.submit(
        Command.writeSame(block(offsetBytes), blocks(lengthBytes), ZEROS, blockBytes(), unmap),
        fua || !writeBack ? Effect.SYNCED_WRITE : Effect.CACHED_WRITE,
        failure -> {
          if (failure instanceof IllegalRequestException) {
            writeSameRefused = true;
            zeroPiece(offsetBytes, lengthBytes, discard, fua, outcome);
          } else {
            outcome.ended(failure);
          }
        });
  }

  private void transfer(
      IoLoop loop,
      long offsetBytes,
      long lengthBytes,
      int pieceBytes,
      Transfer.Piece piece,
      Completion done) {
    long either = offsetBytes | lengthBytes;
    if (either < 0 || offsetBytes + lengthBytes < 0 || either % blockBytes() != 0) {
      refuse(loop, done, "a request is not in whole blocks of " + blockBytes() + " bytes");
    } else {
      atHome(loop, done, outcome -> Transfer.start(lengthBytes, pieceBytes, piece, outcome));
    }
  }

  private void atHome(IoLoop loop, Completion done, Consumer<Outcome> request) {
    Outcome outcome = failure -> loop.execute(() -> done.complete(failure));
    if (home.eventLoop().inEventLoop()) {
      request.accept(outcome);
      return;
    }
    try {
      home.execute(() -> request.accept(outcome));
    } catch (RejectedExecutionException _) {
      refuse(loop, done, "the event loops have stopped");
    }
  }

  private boolean mayWrite(IoLoop loop, Completion done) {
    if (!writable) {
      refuse(loop, done, "the disk is open read-only");
    }
    return writable;
  }

  private boolean fits(IoLoop loop, ByteBuf buffer, int index, int lengthBytes, Completion done) {
    boolean fits = index >= 0 && lengthBytes <= buffer.capacity() - index;
    if (!fits) {
      refuse(loop, done, "a request does not fit its buffer");
    }
    return fits;
  }

  private void refuse(IoLoop loop, Completion done, String cause) {
    loop.execute(() -> done.complete(new IOException(address + ": " + cause)));
  }

  private long block(long offsetBytes) {
    return offsetBytes / blockBytes();
  }

  private int blocks(int lengthBytes) {
    return lengthBytes / blockBytes();
  }
}
