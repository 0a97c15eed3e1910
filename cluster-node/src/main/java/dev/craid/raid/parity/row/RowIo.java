package dev.craid.raid.parity.row;

import dev.craid.disk.BlockingIo;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.math.Parity;
import dev.craid.raid.parity.math.Row;
import dev.craid.support.task.Waits;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** Reads and writes rows on the members of one roster. Its methods block. */
public final class RowIo {
  /** Too few of a row's blocks can be read to compute the others. */
  public static final class UnreadableRow extends IOException {
    private static final long serialVersionUID = 1;

    UnreadableRow(Row row) {
      super(
          "too few members can read bytes %d to %d of their data"
              .formatted(row.offsetBytes, row.offsetBytes + row.lengthBytes));
    }
  }

  /** Hears of a block that its member could not read. */
  public interface ReadErrors {
    void noticed(MemberFailure failure, long offsetBytes, int lengthBytes);
  }

  public final ParityLayout layout;
  public final BlockingIo io;

  private final Roster roster;
  private final ReadErrors errors;
  private final @Nullable Member[] sources;

  /** The suspects have failed a write, so they are not read. */
  public RowIo(BlockingIo io, Roster roster, Set<MemberDisk> suspects, ReadErrors errors) {
    this.io = io;
    this.roster = roster;
    this.errors = errors;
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

  /**
   * Adds at least these roles to a blank row, computing those that cannot be read.
   *
   * @param parityIsRight if not, a read error is not covered up with a guess
   */
  public void read(Row row, int[] roles, boolean parityIsRight) throws IOException {
    BitSet failed =
        IntStream.of(roles).allMatch(this::canRead)
            ? fetch(row, IntStream.of(roles))
            : new BitSet();
    if (IntStream.of(roles).allMatch(row::has)) {
      return;
    }
    failed.or(
        fetch(
            row,
            IntStream.range(0, sources.length)
                .filter(role -> !row.has(role) && !failed.get(role))));
    if (row.roles().count() < layout.dataDisks()
        || (!parityIsRight && row.dataRoles().anyMatch(failed::get))) {
      throw new UnreadableRow(row);
    }
    Parity.complete(row);
  }

  /** Adds those of the roles that can be read. Returns the ones whose member reported an error. */
  public BitSet fetch(Row row, IntStream roles) throws IOException {
    var requests = new TreeMap<Integer, CompletableFuture<?>>();
    for (int role : roles.toArray()) {
      Member member = sources[role];
      if (member != null) {
        requests.put(
            role,
            io.startRead(
                member.disk(), member.dataOffsetBytes() + row.offsetBytes, row.allocate(role)));
      }
    }
    var failed = new BitSet();
    for (Map.Entry<Integer, CompletableFuture<?>> request : requests.entrySet()) {
      try {
        Waits.get(request.getValue());
      } catch (MemberFailure failure) {
        if (failure.kind() != MemberFailure.Reason.ERROR) {
          throw failure;
        }
        row.drop(request.getKey());
        failed.set(request.getKey());
        errors.noticed(failure, row.offsetBytes, row.lengthBytes);
      }
    }
    return failed;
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
   */
  public void addParity(Row row, boolean parityIsRight) throws IOException {
    List<Integer> parity = row.stripe.parityRoles();
    int[] changed = row.roles().toArray();
    int[] replaced =
        IntStream.concat(IntStream.of(changed), parity.stream().mapToInt(role -> role)).toArray();
    int[] staying = row.dataRoles().filter(role -> !row.has(role)).toArray();
    try (Row old = row.blank();
        Row next = row.blank()) {
      boolean modifies = parityIsRight && readsFor(replaced) < readsFor(staying);
      read(old, modifies ? replaced : staying, parityIsRight);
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
  }

  private int readsFor(int[] roles) {
    return IntStream.of(roles).allMatch(this::canRead) ? roles.length : sources.length + 1;
  }
}
