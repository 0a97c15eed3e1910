package dev.craid.disk.iscsi;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoops;
import dev.craid.disk.open.Disks;
import dev.craid.testing.Tgt;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Deque;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionFactory;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.io.TempDir;

/** Loops, targets and devices that are closed after each test. */
abstract class Bench {
  static final int MIB = 1 << 20;

  /** Patient enough that a busy machine causes no reconnect of its own. */
  static final IscsiOptions OPTIONS =
      IscsiOptions.DEFAULTS.withTimes(Duration.ofSeconds(20), Duration.ofSeconds(40));

  @TempDir Path folder;
  private final Deque<AutoCloseable> opened = new ConcurrentLinkedDeque<>();
  final IoLoops loops = closing(new IoLoops(2, IoLoops.Transport.best()));
  final BlockingIo io = new BlockingIo(loops.control());

  @AfterEach
  void closeAll() throws Exception {
    for (AutoCloseable resource : opened) {
      resource.close();
    }
  }

  final <T extends AutoCloseable> T closing(T resource) {
    opened.addFirst(resource);
    return resource;
  }

  Tgt tgt() throws IOException {
    return closing(Tgt.start(folder, 16 * MIB));
  }

  FaultProxy proxy(Tgt tgt) throws IOException {
    return closing(new FaultProxy(tgt.port()));
  }

  BlockDevice open(String url) throws IOException {
    return open(url, OPTIONS);
  }

  BlockDevice open(String url, IscsiOptions options) throws IOException {
    return closing(new Disks(loops, CacheMode.NONE, options).open(url, Access.READ_WRITE));
  }

  BlockDevice member(String url, long key) throws IOException {
    BlockDevice disk = open(url);
    disk.marks().register(key);
    return disk;
  }

  static byte[] noise(int seed, int lengthBytes) {
    var bytes = new byte[lengthBytes];
    new Random(seed).nextBytes(bytes);
    return bytes;
  }

  static byte[] stored(Path file, long offsetBytes, int lengthBytes) throws IOException {
    try (var in = new RandomAccessFile(file.toFile(), "r")) {
      var bytes = new byte[lengthBytes];
      in.seek(offsetBytes);
      in.readFully(bytes);
      return bytes;
    }
  }

  static ConditionFactory await() {
    return Awaitility.await().pollInterval(Duration.ofMillis(10)).atMost(Duration.ofSeconds(60));
  }

  static <T> Future<T> inBackground(Callable<T> work) {
    var task = new FutureTask<>(work);
    Thread.startVirtualThread(task);
    return task;
  }
}
