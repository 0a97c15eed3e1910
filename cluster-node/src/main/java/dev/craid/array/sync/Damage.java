package dev.craid.array.sync;

import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.BadBlockKeeper;
import dev.craid.disk.BlockingIo;
import dev.craid.raid.badblock.BlockReader;
import dev.craid.raid.badblock.CopyReading;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.raid.badblock.MemberSectors;
import dev.craid.raid.badblock.SectorSets;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Waits;
import dev.craid.support.volume.Extent;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.BitSet;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import org.jspecify.annotations.Nullable;

/**
 * The bad blocks that were met in one window, and what was done about them. The window stays shut
 * until {@link #record} has returned. Pieces add to it from several threads.
 */
final class Damage {
  private final BlockingIo io;
  private final BadBlockKeeper keeper;
  private final ArrayMetadata metadata;
  private final EventLog.Source events;
  private final Blocks blocks;
  private final Roster seen;
  private final MemberSectors lost = new MemberSectors();
  private final MemberSectors stubborn = new MemberSectors();
  private final MemberSectors mended = new MemberSectors();
  private final MemberSectors rewritten = new MemberSectors();
  private final Queue<MemberFailure> stubbornFailures = new ConcurrentLinkedQueue<>();
  private final Queue<Extent> lostRanges = new ConcurrentLinkedQueue<>();
  private volatile @Nullable MemberFailure doubt;
  private @Nullable MemberDisk distrusted;

  Damage(BlockingIo io, BadBlockKeeper keeper, ArrayMetadata metadata, EventLog.Source events) {
    this.io = io;
    this.keeper = keeper;
    this.metadata = metadata;
    this.events = events;
    blocks = new Blocks(io);
    seen = metadata.roster();
  }

  /**
   * Has the disk rewritten even if it can read this time, since a weak sector fails now and then.
   */
  void distrust(MemberDisk disk) {
    distrusted = disk;
  }

  /** Notes the sectors of the array, from an offset on, that have no source. */
  void noSource(long arrayOffset, BitSet sectors) {
    for (Extent run : SectorSets.runs(sectors)) {
      lostRanges.add(new Extent(arrayOffset + run.startBytes(), arrayOffset + run.endBytes()));
    }
  }

  /** What the copy holds in these sectors is not its data. */
  void invalid(Copy copy, BitSet sectors) {
    lost.add(copy, sectors);
  }

  /** Gives a member that was read the sectors that it lacked. The data lacks {@code unknown}. */
  void mend(CopyReading reading, ByteBuf data, BitSet unknown) throws IOException {
    if (reading.isWhole()) {
      if (reading.copy().disk().equals(distrusted) && unknown.isEmpty()) {
        rewritten.add(
            reading.copy(), rewrite(reading.copy(), data, SectorSets.all(data.capacity())));
      }
      return;
    }
    BitSet gone = SectorSets.both(reading.unreadable(), unknown);
    if (!gone.isEmpty() && !reading.confirms(gone)) {
      doubt = reading.failure();
    }
    lost.add(reading.copy(), gone);
    rewritten.add(
        reading.copy(),
        rewrite(reading.copy(), data, SectorSets.without(reading.missing(), unknown)));
  }

  /** Gives all of the data to a member that is being built. The data lacks {@code unknown}. */
  void fill(Copy to, ByteBuf data, BitSet unknown) throws IOException {
    BitSet known = SectorSets.without(SectorSets.all(data.capacity()), unknown);
    BitSet listed = SectorSets.listed(to, data.capacity(), to.disk().blockBytes());
    blocks.write(to, data, SectorSets.without(known, listed));
    var _ = rewrite(to, data, SectorSets.both(known, listed));
    invalid(to, unknown);
  }

  List<Extent> lostRanges() {
    return LostRanges.merged(lostRanges);
  }

  /**
   * Brings the lists up to date. Returns false if the window must be done again, and throws
   * NotListed if the lost blocks cannot go on the lists.
   */
  boolean record() throws IOException {
    keeper.unlist(mended);
    try {
      keeper.list(stubborn);
    } catch (BadBlockKeeper.NotListed _) {
      for (MemberFailure failure : stubbornFailures) {
        Waits.get(metadata.faults().report(failure));
      }
    }
    for (Member member : metadata.roster().members()) {
      long sectors = rewritten.on(member.disk()).sectors();
      if (sectors > 0) {
        events.ofMember(
            "ReadErrorCorrected",
            member.disk().address(),
            "rewrote %d sectors of %s from the other members".formatted(sectors, member.disk()));
      }
    }
    try {
      MemberFailure failure = doubt;
      if (failure != null) {
        throw new BadBlockKeeper.NotListed(
            "the error may pass, so nothing is given up (%s)".formatted(failure.getMessage()));
      }
      return keeper.listUnlessMended(lost, seen, lostRanges());
    } catch (BadBlockKeeper.NotListed e) {
      throw new BadBlockKeeper.NotListed(
          "%s cannot be read, and %s".formatted(LostRanges.describe(lostRanges()), e.getMessage()));
    }
  }

  /** A write often mends a sector. Returns those that the member can then read. */
  private BitSet rewrite(Copy to, ByteBuf data, BitSet sectors) throws IOException {
    var good = (BitSet) sectors.clone();
    if (sectors.isEmpty()) {
      return good;
    }
    blocks.writePlain(to, data, sectors);
    Waits.get(io.startFlush(to.disk()));
    var reader = new BlockReader(io, to.disk().blockBytes(), BlockReader.ErrorListener.IGNORED);
    ByteBuf scratch = io.loop().allocate(data.capacity());
    try {
      CopyReading check = reader.startCheck(to, scratch, sectors);
      MemberFailure failure = check.isWhole() ? null : check.failure();
      if (failure != null && !check.confirms(check.unreadable())) {
        throw failure;
      } else if (failure != null) {
        stubborn.add(to, check.unreadable());
        stubbornFailures.add(failure);
        good.andNot(check.unreadable());
      }
    } finally {
      scratch.release();
    }
    mended.add(
        to, SectorSets.both(good, SectorSets.listed(to, data.capacity(), to.disk().blockBytes())));
    return good;
  }
}
