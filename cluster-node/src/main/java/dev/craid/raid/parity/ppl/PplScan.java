package dev.craid.raid.parity.ppl;

import dev.craid.disk.BlockingIo;
import dev.craid.md.PplArea;
import dev.craid.md.PplHeader;
import dev.craid.raid.member.DirtyMark;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** The newest header of each member's partial parity log, as far as that can be read. */
public final class PplScan {
  /** An entry whose partial parity is intact. */
  record Logged(Member member, PplHeader.Entry entry, ByteBuffer partial) {}

  private final BlockingIo io;
  private final Roster roster;
  private final List<Logged> logged = new ArrayList<>();
  private boolean hasDamage;
  private boolean hasTornEntry;

  public PplScan(BlockingIo io, Roster roster) throws IOException {
    this.io = io;
    this.roster = roster;
    for (Member member : roster.writable()) {
      try {
        read(member);
      } catch (MemberFailure failure) {
        failure.requireError();
        hasDamage = true;
      }
    }
  }

  /**
   * Whether a replay leaves the array as its dirty mark says. Linux asks for an entry and no flaw,
   * since an array that was never synced has the same mark and empty logs.
   *
   * <p>A degraded array cannot be resynced, and Linux starts it all the same. That is safe with a
   * torn entry, whose write had not begun, and with a mark from craid, which synced the array
   * first.
   */
  public boolean vouches(boolean markedByCraid) {
    boolean degraded = roster.isDegraded();
    boolean wasSynced =
        !logged.isEmpty()
            || !DirtyMark.leavesItToPpl(roster)
            || (degraded && (markedByCraid || hasTornEntry));
    return wasSynced && !hasDamage && (degraded || !hasTornEntry);
  }

  List<Logged> logged() {
    return logged;
  }

  private void read(Member member) throws IOException {
    Optional<PplArea.Found> found = PplArea.of(member.stored()).newest(io, member.disk());
    if (found.isEmpty()) {
      hasDamage = true;
      return;
    }
    long at = found.get().partialOffsetBytes();
    for (PplHeader.Entry entry : found.get().header().entries()) {
      byte[] partial =
          entry.partialBytes() == 0
              ? new byte[0]
              : io.read(member.disk(), at, entry.partialBytes());
      if (PplHeader.checksum(ByteBuffer.wrap(partial)) == entry.checksum()) {
        logged.add(new Logged(member, entry, ByteBuffer.wrap(partial)));
      } else {
        hasTornEntry = true;
      }
      at += partial.length;
    }
  }
}
