package dev.craid.tools.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.raid.member.Roster;
import dev.craid.sim.Shared;
import dev.craid.sim.SimDisks;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;

/** Reads a parity array as {@code craid export} does, but into memory. */
public final class Exports {
  private Exports() {}

  /** Exports any array into a file, and returns the warnings. */
  public static List<String> toFile(SimDisks rack, List<String> members, Path to)
      throws IOException {
    var warnings = new ArrayList<String>();
    export(rack, members, to, false, warnings);
    return warnings;
  }

  /** Exports with {@code --force}, and returns the lost ranges. */
  public static List<Extent> forced(SimDisks rack, List<String> members, Path to)
      throws IOException {
    return export(rack, members, to, true, new ArrayList<>()).lost();
  }

  private static ArrayExporter.Exported export(
      SimDisks rack, List<String> members, Path to, boolean force, List<String> warnings)
      throws IOException {
    var listener =
        new ArrayExporter.ExportListener() {
          @Override
          public void progress(long doneBytes, long totalBytes) {}

          @Override
          public void warn(String line) {
            warnings.add(line);
          }
        };
    return new ArrayExporter(
            rack.opener("export"), new BlockingIo(Shared.LOOPS.control()), listener)
        .export(members, to, force);
  }

  public static byte[] read(SimDisks rack, List<String> members, boolean force, int lengthBytes)
      throws IOException {
    var io = new BlockingIo(Shared.LOOPS.control());
    var disks = new ArrayList<BlockDevice>();
    for (String member : members) {
      disks.add(new OverlayDevice(rack.opener("export").open(member, DiskOpener.Access.READ_ONLY)));
    }
    Roster roster = OfflineRoster.read(io, disks);
    var reader = new ParityReader(io, roster, force, (_, _) -> {});
    ByteBuffer bytes = ByteBuffer.allocate(lengthBytes);
    while (bytes.hasRemaining()) {
      ByteBuf chunk = io.loop().allocate(roster.layout().chunkBytes());
      BitSet lost = reader.read(bytes.position(), chunk);
      bytes.put(ByteBufUtil.getBytes(chunk, 0, chunk.capacity()));
      chunk.release();
      if (!lost.isEmpty()) {
        throw new IOException("a chunk has sectors with no source: " + lost);
      }
    }
    disks.forEach(BlockDevice::close);
    return bytes.array();
  }
}
