package dev.craid.tools.offline;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.raid.badblock.BlockReader;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.badblock.UnknownLists;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.HashSet;
import java.util.List;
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

  /** What the user is told on the way. */
  public interface ExportListener {
    void progress(long doneBytes, long totalBytes);

    void warn(String line);
  }

  /** What was exported. The file has zeros in the {@code lost} ranges. */
  public record Exported(String name, long sizeBytes, List<Extent> lost) {}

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
   * With {@code force} it replaces an existing file, reads members that are in use, accepts an open
   * write hole, and goes past blocks that have no source.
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
      roster = UnknownLists.requireSpared(roster, force);
      long sizeBytes = roster.layout().arraySizeBytes();
      List<Extent> lost;
      try (var file = new ExportFile(to, members, force)) {
        warnIfDegraded(roster);
        lost =
            copy(
                roster,
                roster.hasParity() ? new ParityReader(io, roster, force, this::warnOnce) : null,
                file,
                force);
        requireUnused(disks, force); // A node may have started meanwhile.
        file.finish(sizeBytes);
      }
      return new Exported(roster.name(), sizeBytes, lost);
    } finally {
      disks.forEach(BlockDevice::close);
    }
  }

  private List<Extent> copy(
      Roster roster, @Nullable ParityReader parity, ExportFile file, boolean force)
      throws IOException {
    var lost = new ArrayList<Extent>();
    Layout layout = roster.layout();
    long sizeBytes = layout.arraySizeBytes();
    for (long offset = 0; offset < sizeBytes; ) {
      int length =
          (int) Math.min(Math.min(PIECE_BYTES, sizeBytes - offset), layout.runBytes(offset));
      List<Copy> copies =
          roster.copies(parity == null ? offset : layout.memberOffsetBytes(offset, 0)).stream()
              .filter(copy -> copy.member().isInSync())
              .toList();
      if (!(parity == null ? copies.subList(0, 1) : copies)
          .stream().allMatch(copy -> isHole(copy, length))) {
        file.write(offset, read(roster, parity, offset, length, lost));
      }
      if (!lost.isEmpty() && !force) {
        throw Refusal.precondition(
            "no copy of byte %d can be read; list more members, or add --force to export the rest with zeros for what is lost"
                .formatted(lost.getFirst().startBytes()));
      }
      offset += length;
      listener.progress(offset, sizeBytes);
    }
    return LostRanges.merged(lost);
  }

  /** What lies past the end of a member that was cut short is lost, not zero. */
  private static boolean isHole(Copy copy, int lengthBytes) {
    long end = copy.offsetBytes() + lengthBytes;
    try {
      return !copy.member().isListed(copy.offsetBytes(), lengthBytes)
          && copy.disk().nextDataOffsetBytes(copy.offsetBytes()) >= end
          && copy.disk().sizeBytes() >= end;
    } catch (IOException _) {
      return false; // The read will tell.
    }
  }

  /** The range lies within one run of the layout. What has no source is added to {@code lost}. */
  private byte[] read(
      Roster roster, @Nullable ParityReader parity, long offset, int lengthBytes, List<Extent> lost)
      throws IOException {
    int blockBytes = roster.blockBytes();
    ByteBuf data = io.loop().allocate(Math.ceilDiv(lengthBytes, blockBytes) * blockBytes);
    try {
      BitSet missing =
          parity != null
              ? parity.read(offset, data)
              : new BlockReader(io, blockBytes, this::warnOf)
                  .readAny(roster.copies(offset), data, new ArrayList<>());
      SectorSets.zero(data, missing);
      for (Extent run : SectorSets.runs(SectorSets.both(missing, SectorSets.all(lengthBytes)))) {
        lost.add(new Extent(offset + run.startBytes(), offset + run.endBytes()));
      }
      return ByteBufUtil.getBytes(data, 0, lengthBytes);
    } catch (MemberFailure failure) {
      Roster rest = roster.failingWherePossible(Set.of(failure.disk()));
      if (parity != null || rest.on(failure.disk()).isPresent()) {
        throw failure;
      }
      warnOf(failure);
      return read(rest, null, offset, lengthBytes, lost);
    } finally {
      data.release();
    }
  }

  private void warnOf(MemberFailure failure) {
    warnOnce(failure.disk().address(), failure.getMessage() + "; trying the other copies");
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
