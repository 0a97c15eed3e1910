package dev.craid.tools.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.raid.member.Roster;
import dev.craid.sim.Shared;
import dev.craid.sim.SimDisks;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** Reads a parity array as {@code craid export} does, but into memory. */
public final class Exports {
  private Exports() {}

  /** Exports any array into a file, and returns the warnings. */
  public static List<String> toFile(SimDisks rack, List<String> members, Path to)
      throws IOException {
    var warnings = new ArrayList<String>();
    var listener =
        new ArrayExporter.ExportListener() {
          @Override
          public void progress(long doneBytes, long totalBytes) {}

          @Override
          public void warn(String line) {
            warnings.add(line);
          }
        };
    new ArrayExporter(rack.opener("export"), new BlockingIo(Shared.LOOPS.control()), listener)
        .export(members, to, false);
    return warnings;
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
      bytes.put(reader.read(bytes.position(), roster.layout().chunkBytes()));
    }
    disks.forEach(BlockDevice::close);
    return bytes.array();
  }
}
