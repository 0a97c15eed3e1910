package dev.craid.cli.offline;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.IoLoops;
import dev.craid.disk.open.Disks;

/** What a command needs to reach members with no node. Close the members first. */
public final class OfflineDisks implements AutoCloseable {
  /** NIO loads no native library, and a few metadata requests gain nothing from one. */
  private final IoLoops loops = new IoLoops(1, IoLoops.Transport.NIO);

  private final DiskOpener opener = new Disks(loops, CacheMode.NONE);
  private final BlockingIo io = new BlockingIo(loops.control());

  public DiskOpener opener() {
    return opener;
  }

  public BlockingIo io() {
    return io;
  }

  @Override
  public void close() {
    loops.close();
  }
}
