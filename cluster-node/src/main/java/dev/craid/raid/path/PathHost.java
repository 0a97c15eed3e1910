package dev.craid.raid.path;

import dev.craid.raid.badblock.MemberSectors;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.support.task.Lifetime;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;

/** All that a data path may ask of its array. No method blocks, unless it says so. */
public interface PathHost {
  /** This node's incarnation. Ending it stops the array here, as a crash would. */
  Lifetime lifetime();

  Faults faults();

  /** The range was read from another copy, if at all. */
  void readFailed(MemberFailure failure, Extent range);

  /** Blocks until every node has the sectors on its bad-block lists. Never inside a drain. */
  void listBadBlocks(MemberSectors sectors) throws IOException;

  /**
   * Blocks until the sectors, which a write to these ranges of the array has just filled, are
   * durable and off the lists on every node. Never inside a drain.
   */
  void unlistBadBlocks(MemberSectors sectors, List<Extent> written) throws IOException;

  /** A write has left the copies of some chunks unequal. */
  void needsSync();

  /** Blocks until the superblocks say that after a crash the log will not do without a resync. */
  void distrustLog() throws IOException;

  /** Blocks until the journal's superblock says where its log starts, or the journal has gone. */
  void storeJournalTail(MemberDisk journal, long offsetBytes) throws IOException;
}
