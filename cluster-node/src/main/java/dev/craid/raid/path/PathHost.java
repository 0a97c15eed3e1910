package dev.craid.raid.path;

import dev.craid.raid.member.Faults;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.support.task.Lifetime;
import dev.craid.support.volume.Extent;
import java.io.IOException;

/** All that a data path may ask of its array. No method blocks, unless it says so. */
public interface PathHost {
  /** This node's incarnation. Ending it stops the array here, as a crash would. */
  Lifetime lifetime();

  Faults faults();

  /** The range was read from another copy, if at all. */
  void readFailed(MemberFailure failure, Extent range);

  /** A write has left the copies of some chunks unequal. */
  void needsSync();

  /** Blocks until the journal's superblock says where its log starts, or the journal has gone. */
  void storeJournalTail(MemberDisk journal, long offsetBytes) throws IOException;
}
