package dev.craid.disk.open;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.IoLoops;
import dev.craid.disk.file.FileDevice;
import dev.craid.disk.iscsi.IscsiDevice;
import dev.craid.disk.iscsi.IscsiOptions;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** Opens real disks of every kind. */
public final class Disks implements DiskOpener {
  private final IoLoops loops;
  private final CacheMode cache;
  private final @Nullable IscsiOptions iscsi;
  private final @Nullable String node;

  /** Takes iSCSI settings from the environment, when an iSCSI member is opened. */
  public Disks(IoLoops loops, CacheMode cache) {
    this(loops, cache, null);
  }

  public Disks(IoLoops loops, CacheMode cache, @Nullable IscsiOptions iscsi) {
    this(loops, cache, iscsi, null);
  }

  /** Opens iSCSI members under the node's own name, as {@link IscsiOptions#forNode} gives it. */
  public Disks(
      IoLoops loops, CacheMode cache, @Nullable IscsiOptions iscsi, @Nullable String node) {
    this.iscsi = iscsi;
    this.node = node;
    this.loops = loops;
    this.cache = cache;
  }

  @Override
  public BlockDevice open(String address, Access access) throws IOException {
    if (IscsiDevice.isAddress(address)) {
      IscsiOptions options = iscsi == null ? IscsiOptions.fromEnvironment() : iscsi;
      return IscsiDevice.open(
          loops, address, access, node == null ? options : options.forNode(node));
    }
    return FileDevice.open(loops, address, access, cache);
  }
}
