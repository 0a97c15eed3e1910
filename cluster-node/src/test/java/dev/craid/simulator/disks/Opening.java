package dev.craid.simulator.disks;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.Completion;
import dev.craid.disk.IoLoop;
import dev.craid.disk.Marks;
import io.netty.buffer.ByteBuf;
import java.util.LinkedHashSet;
import java.util.Set;

/** One process's opening of one disk. The storage's lock guards the fields. */
final class Opening implements BlockDevice {
  final Set<DiskRequest> inFlight = new LinkedHashSet<>();
  long key;
  int slot = -1;
  boolean closed;
  boolean evicted;

  private final Storage storage;
  private final DiskUser user;
  private final String address;
  private final Medium medium;

  Opening(Storage storage, DiskUser user, String address, Medium medium) {
    this.storage = storage;
    this.user = user;
    this.address = address;
    this.medium = medium;
  }

  DiskUser user() {
    return user;
  }

  Medium medium() {
    return medium;
  }

  @Override
  public String address() {
    return address;
  }

  @Override
  public int blockBytes() {
    return Medium.SECTOR;
  }

  @Override
  public long sizeBytes() {
    return medium.sizeBytes();
  }

  @Override
  public void read(
      IoLoop loop, long offsetBytes, ByteBuf to, int index, int lengthBytes, Completion done) {
    var request =
        new DiskRequest(this, loop, DiskRequest.Verb.READ, offsetBytes, lengthBytes, done);
    request.reader = () -> medium.read(offsetBytes, to, index, lengthBytes);
    storage.submit(request);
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
    submitWrite(loop, offsetBytes, Medium.split(from, index, lengthBytes), fua, done);
  }

  @Override
  public void writeZeroes(
      IoLoop loop,
      long offsetBytes,
      long lengthBytes,
      boolean discard,
      boolean fua,
      Completion done) {
    submitWrite(loop, offsetBytes, new byte[(int) (lengthBytes / Medium.SECTOR)][], fua, done);
  }

  @Override
  public void flush(IoLoop loop, Completion done) {
    storage.submit(new DiskRequest(this, loop, DiskRequest.Verb.FLUSH, 0, 0, done));
  }

  @Override
  public long nextDataOffsetBytes(long offsetBytes) {
    return offsetBytes;
  }

  @Override
  public Marks marks() {
    return new OpeningMarks(storage, this);
  }

  @Override
  public void close() {
    storage.close(this);
  }

  private void submitWrite(
      IoLoop loop, long offsetBytes, byte[][] pieces, boolean fua, Completion done) {
    long lengthBytes = (long) pieces.length * Medium.SECTOR;
    var request =
        new DiskRequest(this, loop, DiskRequest.Verb.WRITE, offsetBytes, lengthBytes, done);
    request.pieces = pieces;
    request.fua = fua;
    storage.submit(request);
  }
}
