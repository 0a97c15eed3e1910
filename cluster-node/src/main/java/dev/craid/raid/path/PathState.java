package dev.craid.raid.path;

import dev.craid.lock.Lease;
import dev.craid.md.Feature;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.volume.Extent;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** All that the data path knows about its array at one moment. Immutable. */
public final class PathState {
  /** Whom the data path tells about trouble. No method blocks. */
  public interface Reports {
    CompletableFuture<Faults.Outcome> writeFailed(MemberFailure failure);

    /** The range was read from another copy, if at all. */
    void readFailed(MemberFailure failure, Extent range);

    /** A write has left the copies of some chunks unequal. */
    void needsSync();
  }

  /** A writable member, with all that a request needs of it at hand. */
  public record Target(
      MemberDisk disk, int role, long dataOffsetBytes, boolean inSync, boolean writeMostly) {}

  public final Layout layout;
  public final WriteIntentBitmap bitmap;
  public final Lease lease;
  public final Reports reports;
  public final boolean writesHeld;
  public final boolean balanceReads;

  /** Whether write-mostly members are read last even while copies may differ. */
  public final boolean writeMostlyLast;

  /** How many writes the write-mostly members may lag behind. */
  public final int maxWritesBehind;

  public final Target[] writable;

  /** By role. The member that is in sync, if there is one, comes first. */
  public final Target[][] byRole;

  private final Extent[] suspended;

  /**
   * @param suspended the ranges that some node is syncing
   * @param writesHeld whether writes must wait for the cluster to agree on the members
   * @param balanceReads whether the copies are known to be equal. If not, every node reads the
   *     first one that is in sync, as the resync will.
   */
  public PathState(
      Roster roster,
      WriteIntentBitmap bitmap,
      Lease lease,
      Reports reports,
      List<Extent> suspended,
      boolean writesHeld,
      boolean balanceReads) {
    layout = roster.layout();
    this.bitmap = bitmap;
    this.lease = lease;
    this.reports = reports;
    this.suspended = suspended.toArray(Extent[]::new);
    this.writesHeld = writesHeld;
    this.balanceReads = balanceReads;
    writeMostlyLast = !roster.superblock().has(Feature.CLUSTERED);
    maxWritesBehind =
        writeMostlyLast
                && roster.superblock().level() == 1
                && roster.inSync().stream().anyMatch(member -> !member.writeMostly())
                && roster.writable().stream().anyMatch(Member::writeMostly)
            ? bitmap.geometry().writeBehind()
            : 0;
    writable =
        roster.writable().stream()
            .map(
                member ->
                    new Target(
                        member.disk(),
                        member.role(),
                        member.dataOffsetBytes(),
                        member.isInSync(),
                        member.writeMostly()))
            .toArray(Target[]::new);
    byRole = new Target[layout.raidDisks()][];
    Arrays.setAll(
        byRole,
        role ->
            Arrays.stream(writable).filter(target -> target.role() == role).toArray(Target[]::new));
  }

  public boolean mayWrite(long offsetBytes, long lengthBytes) {
    for (Extent range : suspended) {
      if (range.overlaps(offsetBytes, lengthBytes)) {
        return false;
      }
    }
    return !writesHeld;
  }

  public @Nullable Target inSync(int role) {
    Target[] targets = byRole[role];
    return targets.length > 0 && targets[0].inSync() ? targets[0] : null;
  }
}
