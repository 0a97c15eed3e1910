package dev.craid.tools.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Copies an array into a file, with no node. Members are opened read-only, and get no mark.
 *
 * <p>Each block comes from its first in-sync copy, which is the one that a resync would read. A log
 * is replayed in memory. So after a crash the file holds what the array will hold once it has
 * recovered.
 */
public final class ArrayExporter {
  private static final int PIECE_BYTES = 4 << 20;
  private static final int BLOCK_BYTES = 4096;

  /** What the user is told on the way. */
  public interface ExportListener {
    void progress(long doneBytes, long totalBytes);

    void warn(String line);
  }

  /** What was exported. */
  public record Exported(String name, long sizeBytes) {}

  private final DiskOpener opener;
  private final BlockingIo io;
  private final ExportListener listener;
  private final Set<String> warned = new HashSet<>();

  public ArrayExporter(DiskOpener opener, BlockingIo io, ExportListener listener) {
    this.opener = opener;
    this.io = io;
    this.listener = listener;
  }

  /**
   * With {@code force} it replaces an existing file, reads members that are in use, and accepts an
   * open write hole.
   */
  public Exported export(List<String> members, Path to, boolean force) throws IOException {
    var disks = new ArrayList<BlockDevice>();
    try {
      for (String member : members) {
        disks.add(opener.open(member, DiskOpener.Access.READ_ONLY));
      }
      requireUnused(disks, force);
      Roster roster =
          OfflineRoster.read(
              io,
              OfflineRoster.readable(io, disks, listener::warn).stream()
                  .<BlockDevice>map(OverlayDevice::new)
                  .toList());
      requireUsable(roster);
      long sizeBytes = roster.layout().arraySizeBytes();
      try (var file = new ExportFile(to, members, force)) {
        warnIfDegraded(roster);
        copy(
            roster,
            roster.hasParity() ? new ParityReader(io, roster, force, this::warnOnce) : null,
            file);
        requireUnused(disks, force); // A node may have started meanwhile.
        file.finish(sizeBytes);
      }
      return new Exported(roster.name(), sizeBytes);
    } finally {
      disks.forEach(BlockDevice::close);
    }
  }

  private void copy(Roster roster, @Nullable ParityReader parity, ExportFile file)
      throws IOException {
    Layout layout = roster.layout();
    long sizeBytes = layout.arraySizeBytes();
    for (long offset = 0; offset < sizeBytes; ) {
      int length =
          (int) Math.min(Math.min(PIECE_BYTES, sizeBytes - offset), layout.runBytes(offset));
      List<Copy> copies =
          roster.copies(parity == null ? offset : layout.memberOffsetBytes(offset, 0)).stream()
              .filter(copy -> copy.member().isInSync())
              .toList();
      if (parity != null && !copies.stream().allMatch(copy -> isHole(copy, length))) {
        file.write(offset, parity.read(offset, length));
      } else if (parity == null && !isHole(copies.getFirst(), length)) {
        file.write(offset, read(copies, offset, length));
      }
      offset += length;
      listener.progress(offset, sizeBytes);
    }
  }

  /** What lies past the end of a member that was cut short is lost, not zero. */
  private static boolean isHole(Copy copy, int lengthBytes) {
    long end = copy.offsetBytes() + lengthBytes;
    try {
      return copy.disk().nextDataOffsetBytes(copy.offsetBytes()) >= end
          && copy.disk().sizeBytes() >= end;
    } catch (IOException _) {
      return false; // The read will tell.
    }
  }

  private byte[] read(List<Copy> copies, long arrayOffset, int lengthBytes) throws IOException {
    Optional<byte[]> whole = readAny(copies, 0, lengthBytes);
    if (whole.isPresent()) {
      return whole.get();
    }
    // Each copy may have its bad blocks in other places.
    var bytes = new byte[lengthBytes];
    for (int at = 0; at < lengthBytes; at += BLOCK_BYTES) {
      Optional<byte[]> block = readAny(copies, at, Math.min(BLOCK_BYTES, lengthBytes - at));
      if (block.isEmpty()) {
        throw Refusal.precondition(
            "no copy of byte %d can be read; list more members, or rescue these with ddrescue first"
                .formatted(arrayOffset + at));
      }
      System.arraycopy(block.get(), 0, bytes, at, block.get().length);
    }
    return bytes;
  }

  private Optional<byte[]> readAny(List<Copy> copies, int skipBytes, int lengthBytes)
      throws InterruptedIOException {
    for (Copy copy : copies) {
      int blockBytes = copy.disk().blockBytes();
      int rounded = Math.ceilDiv(lengthBytes, blockBytes) * blockBytes;
      try {
        byte[] bytes = io.read(copy.disk(), copy.offsetBytes() + skipBytes, rounded);
        return Optional.of(rounded == lengthBytes ? bytes : Arrays.copyOf(bytes, lengthBytes));
      } catch (InterruptedIOException e) {
        throw e;
      } catch (IOException e) {
        warnOnce(copy.disk().address(), e.getMessage() + "; trying the other copies");
      }
    }
    return Optional.empty();
  }

  private void requireUnused(List<BlockDevice> disks, boolean force) throws IOException {
    for (BlockDevice disk : disks) {
      if (disk.marks().otherKeys().isEmpty()) {
        continue;
      }
      String cause = disk.address() + " is in use, so the copy may mix old and new data";
      if (!force) {
        throw Refusal.precondition(cause + "; stop the array on every node, or add --force");
      }
      warnOnce("in use", cause);
    }
  }

  private static void requireUsable(Roster roster) throws Refusal {
    if (!roster.isUsable()) {
      throw Refusal.precondition(
          "some of %s has no copy on the %d of %d members that are listed and in sync; list more"
              .formatted(roster.name(), roster.inSync().size(), roster.layout().raidDisks()));
    }
  }

  private void warnIfDegraded(Roster roster) {
    if (roster.isDegraded()) {
      listener.warn(
          "reading %d of %d members; if one that is not listed ran on alone, it has newer data"
              .formatted(roster.inSync().size(), roster.layout().raidDisks()));
    }
  }

  private void warnOnce(String topic, String line) {
    if (warned.add(topic)) {
      listener.warn(line);
    }
  }
}
