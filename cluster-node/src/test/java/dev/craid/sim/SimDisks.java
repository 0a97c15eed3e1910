package dev.craid.sim;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.Completion;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.IoLoop;
import dev.craid.disk.UnreachableException;
import dev.craid.disk.WriteInDoubtException;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Predicate;

/** Disks in memory that several nodes share, with marks like file locks, faults, and a trace. */
public final class SimDisks {
  public static final int DATA_OFFSET = 1 << 20;

  private final Map<String, byte[]> disks = new HashMap<>();
  private final List<Fault> faults = new ArrayList<>();
  private final Set<SimDevice> open = new HashSet<>();
  private final Set<String> deadNodes = new HashSet<>();
  private final Set<String> sizeLost = new HashSet<>();
  private final Set<String> hidden = new HashSet<>();
  private final Set<String> unfenceable = new HashSet<>();
  private final List<DiskOp> log = new ArrayList<>();
  private final AtomicInteger refusedEvictions = new AtomicInteger();

  /** The block size of every disk. */
  public volatile int blockBytes = 512;

  private Trace trace;
  private boolean sparse;

  /** As on block devices that several hosts share. Every node here has one boot id. */
  public volatile boolean marksStayOnTheHost;

  /** As on a target that is not known to fence. */
  public volatile boolean evictionsProveNothing;

  /** If set, marks outlive their holders, and each new one first watches a stale one this long. */
  public volatile Duration staleKeyWatch = Duration.ZERO;

  public synchronized void put(String disk, byte[] content) {
    disks.put(disk, content);
  }

  /** A disk whose data area holds noise, so that a missed copy shows. */
  public void putNoise(String disk, int dataBytes) {
    var content = new byte[DATA_OFFSET + dataBytes];
    new SplittableRandom(disk.hashCode()).nextBytes(content);
    Arrays.fill(content, 0, DATA_OFFSET, (byte) 0);
    put(disk, content);
  }

  public synchronized byte[] bytes(String disk) {
    return disks.get(disk).clone();
  }

  public synchronized void resize(String disk, int dataBytes) {
    byte[] old = disks.get(disk);
    putNoise(disk, dataBytes);
    System.arraycopy(old, 0, disks.get(disk), 0, Math.min(old.length, DATA_OFFSET + dataBytes));
  }

  /** Changes one byte behind the array's back. */
  public synchronized void damage(String disk, long diskOffset) {
    disks.get(disk)[(int) diskOffset] ^= 0x55;
  }

  public synchronized List<String> names() {
    return disks.keySet().stream().sorted().toList();
  }

  public synchronized boolean isOpen(String disk) {
    return open.stream().anyMatch(device -> device.address().equals(disk));
  }

  /** The node can no longer open the disk. */
  public synchronized void hide(String node, String disk, boolean on) {
    var _ = on ? hidden.add(node + disk) : hidden.remove(node + disk);
  }

  /** The disk cannot show that a lost node's writes have ended, though its mark is gone. */
  public synchronized void breakFencing(String disk, boolean on) {
    var _ = on ? unfenceable.add(disk) : unfenceable.remove(disk);
  }

  public Fault fail(Predicate<DiskOp> matches) {
    return fail(matches, new IOException("Input/output error"));
  }

  public synchronized Fault fail(Predicate<DiskOp> matches, IOException error) {
    faults.add(new Fault(this, matches, error));
    return faults.getLast();
  }

  public Fault hold(Predicate<DiskOp> matches) {
    return fail(matches, null);
  }

  /** As a lost path to a target: requests fail, and writes land only when the fault is lifted. */
  public synchronized Fault cut(Predicate<DiskOp> matches) {
    Fault fault = fail(matches, new UnreachableException("the connection is lost"));
    fault.leavesWritesInDoubt = true;
    return fault;
  }

  /** The requests that reached a disk since the last call. */
  public synchronized List<DiskOp> takeLog() {
    List<DiskOp> ops = List.copyOf(log);
    log.clear();
    return ops;
  }

  /** How often a node looked for a mark to be gone, and found it there. */
  public int refusedEvictions() {
    return refusedEvictions.get();
  }

  /** Records from here on. All that was written so far counts as durable. */
  public synchronized Trace record(Ledger ledger) {
    trace = new Trace(disks, ledger);
    return trace;
  }

  public synchronized void stopRecording() {
    trace = null;
  }

  /** Like a crash of its host: its marks go, and what it had not yet written never lands. */
  synchronized void kill(String node) {
    deadNodes.add(node);
    open.removeIf(device -> device.node.equals(node));
  }

  public DiskOpener opener(String node) {
    return (address, _) -> open(node, address);
  }

  private synchronized BlockDevice open(String node, String address) throws IOException {
    if (hidden.contains(node + address)) {
      throw new UnreachableException(address + ": no such disk");
    }
    if (!disks.containsKey(address) || deadNodes.contains(node)) {
      throw new IOException(address + ": no such disk");
    }
    var device = new SimDevice(this, node, address);
    open.add(device);
    return device;
  }

  /** From now on, pages of zeros are holes. */
  public synchronized void makeSparse() {
    sparse = true;
  }

  synchronized long nextData(String disk, long offset) {
    byte[] bytes = disks.get(disk);
    for (long at = offset; at < bytes.length; at++) {
      if (!sparse || bytes[(int) at] != 0) {
        return Math.max(offset, at / 4096 * 4096);
      }
    }
    return sparse ? Long.MAX_VALUE : offset;
  }

  /** The next question about the disk's size meets a lost path. */
  public synchronized void loseSizeOnce(String disk) {
    sizeLost.add(disk);
  }

  synchronized long size(String disk) throws IOException {
    if (sizeLost.remove(disk)) {
      throw new UnreachableException("the connection is lost");
    }
    return disks.get(disk).length;
  }

  synchronized List<SimDevice> others(SimDevice asking) {
    return open.stream()
        .filter(device -> !device.equals(asking) && device.address().equals(asking.address()))
        .toList();
  }

  synchronized boolean evict(SimDevice asking, long key) throws IOException {
    if (unfenceable.contains(asking.address())) {
      refusedEvictions.incrementAndGet();
      throw new IOException("the drain timed out");
    }
    boolean gone = others(asking).stream().noneMatch(device -> device.key == key);
    refusedEvictions.addAndGet(gone ? 0 : 1);
    return gone;
  }

  synchronized void close(SimDevice device) {
    device.closed = true;
    if (device.inFlight == 0) {
      open.remove(device);
    }
  }

  /** Carries out the request with the data, which a read fills. */
  synchronized void submit(SimDevice device, IoLoop loop, DiskOp op, byte[] data, Completion done) {
    device.inFlight++;
    Fault fault = faults.stream().filter(each -> each.matches.test(op)).findFirst().orElse(null);
    if (device.closed) {
      end(device, loop, new IOException("closed"), done);
    } else if (fault == null) {
      perform(device, loop, op, data, done);
    } else {
      if (fault.error == null) {
        fault.held.add(() -> perform(device, loop, op, data, done));
      } else if (fault.leavesWritesInDoubt && op.kind() == DiskOp.OpKind.WRITE) {
        var settled = new CompletableFuture<Boolean>();
        fault.held.add(() -> perform(device, loop, op, data, _ -> settled.complete(true)));

        loop.execute(
            () -> done.complete(new WriteInDoubtException("the connection is lost", settled)));
      } else {
        end(device, loop, fault.error, done);
      }
      fault.hits.incrementAndGet();
    }
  }

  synchronized void liftAll() {
    List.copyOf(faults).forEach(this::lift);
  }

  synchronized void lift(Fault fault) {
    faults.remove(fault);
    fault.held.forEach(Runnable::run);
    fault.held.clear();
  }

  private void perform(SimDevice device, IoLoop loop, DiskOp op, byte[] data, Completion done) {
    if (deadNodes.contains(op.node())) {
      return;
    }
    byte[] disk = disks.get(op.disk());
    if (op.offset() + op.length() > disk.length) {
      end(device, loop, new IOException("past the end"), done);
      return;
    }
    if ((op.offset() | op.length()) % blockBytes != 0) {
      end(device, loop, new IOException("not whole blocks"), done);
      return;
    }
    log.add(op);
    switch (op.kind()) {
      case READ -> System.arraycopy(disk, (int) op.offset(), data, 0, data.length);
      case WRITE -> System.arraycopy(data, 0, disk, (int) op.offset(), data.length);
      case FLUSH -> {}
    }
    Runnable completed =
        trace == null || op.kind() == DiskOp.OpKind.READ ? () -> {} : trace.started(op, data);
    end(
        device,
        loop,
        null,
        failure -> {
          completed.run();
          done.complete(failure);
        });
  }

  private void end(SimDevice device, IoLoop loop, IOException failure, Completion done) {
    if (--device.inFlight == 0 && device.closed) {
      open.remove(device);
    }
    loop.execute(() -> done.complete(failure));
  }
}
