package dev.craid.raid.parity.row;

import dev.craid.disk.BlockingIo;
import dev.craid.raid.badblock.BlockReader;
import dev.craid.raid.badblock.CopyReading;
import dev.craid.raid.badblock.MemberSectors;
import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.math.Parity;
import dev.craid.raid.parity.math.Row;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** Reads and writes rows on the members of one roster. Its methods block. */
public final class RowIo {
  /** Too few of a row's blocks can be read to compute the others. */
  public static final class UnreadableRow extends IOException {
    private static final long serialVersionUID = 1;

    /** With these on the bad-block lists the row can be written. Empty if that would not help. */
    public final transient MemberSectors toList;

    UnreadableRow(Row row, MemberSectors toList) {
      super(
          "too few members can read bytes %d to %d of their data"
              .formatted(row.offsetBytes, row.offsetBytes + row.lengthBytes));
      this.toList = toList;
    }
  }

  /** Hears of a block that its member could not read. */
  public interface ReadErrors {
    void noticed(MemberFailure failure, long offsetBytes, int lengthBytes);
  }

  public final ParityLayout layout;
  public final BlockingIo io;

  final Roster roster;
  private final ParityTrust trust;
  private final Queue<Extent> refitted = new ConcurrentLinkedQueue<>();
  private final ReadErrors errors;
  private final int blockBytes;
  private final @Nullable Member[] sources;

  /** The suspects have failed a write, so they are not read. */
  public RowIo(
      BlockingIo io,
      Roster roster,
      Set<MemberDisk> suspects,
      ParityTrust trust,
      ReadErrors errors) {
    this.trust = trust;
    this.io = io;
    this.roster = roster;
    this.errors = errors;
    blockBytes = roster.blockBytes();
    layout = (ParityLayout) roster.layout();
    sources = new Member[layout.raidDisks()];
    for (Member member : roster.members()) {
      if (member.isInSync() && !suspects.contains(member.disk())) {
        sources[member.role()] = member;
      }
    }
  }

  public Row blank(long offsetBytes, int lengthBytes) {
    return new Row(io.loop(), layout.stripeAt(offsetBytes), offsetBytes, lengthBytes);
  }

  public boolean canRead(int role) {
    return sources[role] != null;
  }

  /** Adds at least these roles to a blank row, computing the sectors that cannot be read. */
  public void read(Row row, int[] roles) throws IOException {
    if (!readAround(row, roles).isEmpty()) {
      throw new UnreadableRow(row, new MemberSectors());
    }
  }

  /** The same, but returns the sectors in which one of the roles is lost. */
  public BitSet readAround(Row row, int[] roles) throws IOException {
    var lost = new BitSet();
    if (!readWhole(row, roles)) {
      RowReading reading = salvage(row);
      IntStream.of(roles).forEach(role -> lost.or(reading.lost(role)));
    }
    return lost;
  }

  /** Gives the row a new block for every role, going sector by sector where a member fails. */
  public RowReading salvage(Row row) throws IOException {
    row.close();
    return new RowReading(row, start(row, IntStream.range(0, sources.length)), trust);
  }

  /** Adds those of the roles that can be read whole. Returns the ones whose member could not. */
  public BitSet fetch(Row row, IntStream roles) throws IOException {
    var failed = new BitSet();
    for (Map.Entry<Integer, CopyReading> reading : start(row, roles).entrySet()) {
      if (!reading.getValue().isWhole()) {
        row.drop(reading.getKey());
        failed.set(reading.getKey());
      }
    }
    return failed;
  }

  /** False if that cannot be done with whole blocks. */
  private boolean readWhole(Row row, int[] roles) throws IOException {
    BitSet failed =
        IntStream.of(roles).allMatch(this::canRead)
            ? fetch(row, IntStream.of(roles))
            : new BitSet();
    if (IntStream.of(roles).allMatch(row::has)) {
      return true;
    }
    fetch(
        row,
        IntStream.range(0, sources.length).filter(role -> !row.has(role) && !failed.get(role)));
    return row.roles().count() >= layout.dataDisks() && trust.complete(row).isEmpty();
  }

  private Map<Integer, CopyReading> start(Row row, IntStream roles) {
    var reader =
        new BlockReader(
            io, blockBytes, failure -> errors.noticed(failure, row.offsetBytes, row.lengthBytes));
    var readings = new TreeMap<Integer, CopyReading>();
    for (int role : roles.toArray()) {
      Member member = sources[role];
      if (member != null) {
        readings.put(role, reader.start(copyOn(member, row), row.allocate(role)));
      }
    }
    return readings;
  }

  static Copy copyOn(Member member, Row row) {
    return new Copy(member, member.dataOffsetBytes() + row.offsetBytes);
  }

  /** Starts to write the row's blocks to every member that has their roles. */
  public List<CompletableFuture<?>> startWrite(Row row, boolean fua) {
    var requests = new ArrayList<CompletableFuture<?>>();
    for (Member member : writersOf(row)) {
      ByteBuf block = row.get(member.role());
      long offset = member.dataOffsetBytes() + row.offsetBytes;
      requests.add(
          io.startWith(
              block,
              done ->
                  member.disk().write(io.loop(), offset, block, 0, row.lengthBytes, fua, done)));
    }
    return requests;
  }

  /** The same for a row whose blocks are all zeros. */
  public List<CompletableFuture<?>> startZeroing(Row row, boolean discard, boolean fua) {
    var requests = new ArrayList<CompletableFuture<?>>();
    for (Member member : writersOf(row)) {
      long offset = member.dataOffsetBytes() + row.offsetBytes;
      requests.add(
          io.start(
              done ->
                  member
                      .disk()
                      .writeZeroes(io.loop(), offset, row.lengthBytes, discard, fua, done)));
    }
    return requests;
  }

  public List<Member> writersOf(Row row) {
    return roster.where(member -> member.isWritable() && row.has(member.role()));
  }

  /**
   * Gives a row of new data its parity, by whichever way reads less: from the old data and parity,
   * or from the data that stays. Only the second can mend a parity that is wrong.
   *
   * @return the listed sectors that a write of the row makes good
   */
  public MemberSectors addParity(Row row) throws IOException {
    List<Integer> parity = row.stripe.parityRoles();
    int[] changed = row.roles().toArray();
    int[] replaced =
        IntStream.concat(IntStream.of(changed), parity.stream().mapToInt(role -> role)).toArray();
    int[] staying = row.dataRoles().filter(role -> !row.has(role)).toArray();
    try (Row old = row.blank();
        Row next = row.blank()) {
      boolean fitted = trust.fits(row);
      boolean modifies = fitted && readsFor(replaced) < readsFor(staying);
      if (!readWhole(old, modifies ? replaced : staying)) {
        var damaged = new DamagedRow(this, row, old);
        MemberSectors listed = listedIn(row, damaged.addParity());
        noteRefitted(row, damaged.fitting());
        return listed;
      }
      if (!fitted) {
        noteRefitted(row, SectorSets.all(row.lengthBytes));
      }
      for (int role : changed) {
        if (modifies) {
          Parity.xor(List.of(old.get(role), row.get(role)), next.allocate(role));
        } else {
          next.share(role, row);
        }
      }
      if (!modifies) {
        IntStream.of(staying).forEach(role -> next.share(role, old));
      }
      Parity.generate(next);
      for (int role : parity) {
        if (modifies) {
          Parity.xor(List.of(old.get(role), next.get(role)), next.get(role));
        }
        row.share(role, next);
      }
    }
    return listedIn(row, Map.of());
  }

  /** The members have every row that was given its parity here, so that parity can be trusted. */
  public void rowsWereWritten() {
    refitted.forEach(trust::rewritten);
  }

  private void noteRefitted(Row row, BitSet sectors) {
    for (Extent run : SectorSets.runs(sectors)) {
      refitted.add(
          new Extent(row.offsetBytes + run.startBytes(), row.offsetBytes + run.endBytes()));
    }
  }

  /**
   * If one member's are listed, all members': a rebuild may yet list its own before they come off.
   */
  private MemberSectors listedIn(Row row, Map<Integer, BitSet> unknownByRole) {
    var written = new MemberSectors();
    if (roster.members().stream().allMatch(member -> member.badBlocks().isEmpty())) {
      return written;
    }
    boolean mends = false;
    for (Member member : writersOf(row)) {
      Copy copy = copyOn(member, row);
      BitSet known =
          SectorSets.without(
              SectorSets.all(row.lengthBytes),
              unknownByRole.getOrDefault(member.role(), new BitSet()));
      mends |= known.intersects(SectorSets.listed(copy, row.lengthBytes, blockBytes));
      written.add(copy, known);
    }
    return mends ? written : new MemberSectors();
  }

  private int readsFor(int[] roles) {
    return IntStream.of(roles).allMatch(this::canRead) ? roles.length : sources.length + 1;
  }
}
