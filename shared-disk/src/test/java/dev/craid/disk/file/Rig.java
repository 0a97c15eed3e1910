package dev.craid.disk.file;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoops;
import dev.craid.disk.IoLoops.Transport;
import dev.craid.testing.Tools;
import io.netty.channel.uring.IoUring;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;

/** Loops of one transport, and the disks that a test opened on them. */
final class Rig implements AutoCloseable {
  final IoLoops loops;
  final BlockingIo io;
  private final List<BlockDevice> opened = new ArrayList<>();

  Rig(Transport transport) {
    Tools.need(transport != Transport.IO_URING || IoUring.isAvailable(), "io_uring is forbidden");
    loops = new IoLoops(2, transport);
    io = new BlockingIo(loops.control());
  }

  static Path resize(Path path, long sizeBytes) throws IOException {
    try (var file = new RandomAccessFile(path.toFile(), "rw")) {
      file.setLength(sizeBytes);
    }
    return path;
  }

  static byte[] noise(long seed, int lengthBytes) {
    var bytes = new byte[lengthBytes];
    new Random(seed).nextBytes(bytes);
    return bytes;
  }

  BlockDevice open(Path path) throws IOException {
    return open(path, Access.READ_WRITE, CacheMode.NONE);
  }

  BlockDevice open(Path path, Access access, CacheMode cache) throws IOException {
    BlockDevice disk = FileDevice.open(loops, path.toString(), access, cache);
    opened.add(disk);
    return disk;
  }

  void zero(BlockDevice disk, long offsetBytes, long lengthBytes, boolean discard)
      throws IOException {
    BlockingIo.await(
        io.start(
            done -> disk.writeZeroes(io.loop(), offsetBytes, lengthBytes, discard, true, done)));
  }

  void flush(BlockDevice disk) throws IOException {
    BlockingIo.await(io.startFlush(disk));
  }

  @Override
  public void close() {
    opened.forEach(BlockDevice::close);
    loops.close();
  }
}
