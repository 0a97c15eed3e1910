package dev.craid.sim;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.craid.disk.BlockDevice;
import dev.craid.disk.Completion;
import dev.craid.disk.FencedException;
import dev.craid.disk.IoLoop;
import dev.craid.disk.Marks;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import java.io.IOException;
import java.util.Optional;
import java.util.Set;
import java.util.function.BooleanSupplier;
import java.util.stream.Collectors;

/** One node's opening of a disk in a {@link SimDisks}, whose lock guards the fields. */
final class SimDevice implements BlockDevice, Marks {
  final String node;
  volatile long key;
  boolean closed;
  int inFlight;

  private final SimDisks rack;
  private final String address;
  private volatile int slot = -1;

  SimDevice(SimDisks rack, String node, String address) {
    this.rack = rack;
    this.node = node;
    this.address = address;
  }

  @Override
  public String address() {
    return address;
  }

  @Override
  public int blockBytes() {
    return rack.blockBytes;
  }

  @Override
  public long sizeBytes() throws IOException {
    return rack.size(address);
  }

  @Override
  public void read(
      IoLoop loop, long offsetBytes, ByteBuf to, int index, int lengthBytes, Completion done) {
    var data = new byte[lengthBytes];
    rack.submit(
        this,
        loop,
        new DiskOp(node, address, DiskOp.OpKind.READ, offsetBytes, lengthBytes, false),
        data,
        failure -> {
          to.setBytes(index, data);
          done.complete(failure);
        });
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
    var op = new DiskOp(node, address, DiskOp.OpKind.WRITE, offsetBytes, lengthBytes, fua);
    rack.submit(this, loop, op, ByteBufUtil.getBytes(from, index, lengthBytes), done);
  }

  @Override
  public void writeZeroes(
      IoLoop loop,
      long offsetBytes,
      long lengthBytes,
      boolean discard,
      boolean fua,
      Completion done) {
    var op = new DiskOp(node, address, DiskOp.OpKind.WRITE, offsetBytes, lengthBytes, fua);
    rack.submit(this, loop, op, new byte[(int) lengthBytes], done);
  }

  @Override
  public void flush(IoLoop loop, Completion done) {
    rack.submit(
        this, loop, new DiskOp(node, address, DiskOp.OpKind.FLUSH, 0, 0, false), new byte[0], done);
  }

  @Override
  public long nextDataOffsetBytes(long offsetBytes) {
    return rack.nextData(address, offsetBytes);
  }

  @Override
  public Marks marks() {
    return this;
  }

  @Override
  public void close() {
    rack.close(this);
  }

  @Override
  public void register(long newKey, BooleanSupplier stillMember) throws IOException {
    Uninterruptibles.sleepUninterruptibly(rack.staleKeyWatch);
    key = newKey;
    if (!stillMember.getAsBoolean()) {
      throw new FencedException(address + ": fenced");
    }
  }

  @Override
  public boolean claimSlot(int wanted) {
    boolean free = rack.others(this).stream().noneMatch(other -> other.slot == wanted);
    slot = free ? wanted : slot;
    return free;
  }

  @Override
  public Set<Long> otherKeys() {
    return rack.others(this).stream()
        .map(other -> other.key)
        .filter(other -> other != 0)
        .collect(Collectors.toSet());
  }

  @Override
  public boolean othersAreLive(Set<Long> keys) {
    return true;
  }

  @Override
  public boolean evict(long victim) throws IOException {
    return rack.evict(this, victim);
  }

  @Override
  public Optional<String> doubt() {
    return rack.evictionsProveNothing ? Optional.of("is not known to fence") : Optional.empty();
  }

  @Override
  public boolean outliveHolder() {
    return rack.staleKeyWatch.isPositive();
  }

  @Override
  public boolean reachAllHosts() {
    return !rack.marksStayOnTheHost;
  }

  @Override
  public String scope() {
    return address;
  }
}
