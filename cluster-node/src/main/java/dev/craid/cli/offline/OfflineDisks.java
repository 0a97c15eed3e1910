package dev.craid.cli.offline;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.IoLoops;
import dev.craid.disk.open.Disks;
import dev.craid.support.text.HostName;
import java.io.IOException;

/** What a command needs to reach members with no node. Close the members first. */
public final class OfflineDisks implements AutoCloseable {
  /** NIO loads no native library, and a few metadata requests gain nothing from one. */
  private final IoLoops loops = new IoLoops(1, IoLoops.Transport.NIO);

  private final BlockingIo io = new BlockingIo(loops.control());

  /** Goes by the iSCSI name that a node on this host has by default. */
  public DiskOpener opener() throws IOException {
    return new Disks(loops, CacheMode.NONE, null, HostName.get());
  }

  IoLoops loops() {
    return loops;
  }

  public BlockingIo io() {
    return io;
  }

  @Override
  public void close() {
    loops.close();
  }
}
