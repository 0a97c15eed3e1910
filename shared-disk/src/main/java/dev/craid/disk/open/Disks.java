package dev.craid.disk.open;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.IoLoops;
import dev.craid.disk.file.FileDevice;
import java.io.IOException;

/** Opens real disks of every kind. */
public final class Disks implements DiskOpener {
  private final IoLoops loops;
  private final CacheMode cache;

  public Disks(IoLoops loops, CacheMode cache) {
    this.loops = loops;
    this.cache = cache;
  }

  @Override
  public BlockDevice open(String address, Access access) throws IOException {
    return FileDevice.open(loops, address, access, cache);
  }
}
