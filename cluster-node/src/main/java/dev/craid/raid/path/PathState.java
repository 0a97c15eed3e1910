package dev.craid.raid.path;

import dev.craid.md.Feature;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.IoPermit;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.support.volume.Extent;
import java.util.Arrays;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** All that the data path knows about its array at one moment. Immutable. */
public final class PathState {
  /**
   * What the cluster has to say.
   *
   * @param suspended the ranges that some node is syncing
   * @param suspects members that failed a request here, and await the cluster's decision
   * @param writesHeld whether writes must wait for the cluster to agree on the members
   * @param copiesAreEqual if that is not known, every node reads the first copy that is in sync, as
   *     the resync will
   */
  public record Conditions(
      List<Extent> suspended,
      Set<MemberDisk> suspects,
      boolean writesHeld,
      boolean resyncPending,
      boolean copiesAreEqual) {}

  /**
   * How a parity array may cache.
   *
   * @param writesBack whether a write may be acknowledged once the journal has it
   */
  public record Caching(long stripeCacheBytes, boolean writesBack) {
    public static final long DEFAULT_BYTES = 32 << 20;
  }

  /** A writable member, with all that a request needs of it at hand. */
  public record Target(
      MemberDisk disk, int role, long dataOffsetBytes, boolean inSync, boolean writeMostly) {}

  public final Roster roster;
  public final Layout layout;
  public final WriteIntentBitmap bitmap;
  public final IoPermit permit;
  public final PathHost host;
  public final Caching caching;
  public final Set<MemberDisk> suspects;
  public final boolean writesHeld;
  public final boolean resyncPending;
  public final boolean balanceReads;

  /** Whether any member has a bad block on its list. */
  public final boolean hasBadBlocks;

  /** Whether write-mostly members are read last even while copies may differ. */
  public final boolean writeMostlyLast;

  /** How many writes the write-mostly members may lag behind. */
  public final int maxWritesBehind;

  public final Target[] writable;

  /** By role. The member that is in sync, if there is one, comes first. */
  public final Target[][] byRole;

  private final Extent[] suspended;

  public PathState(
      Roster roster,
      WriteIntentBitmap bitmap,
      IoPermit permit,
      PathHost host,
      Conditions conditions,
      Caching caching) {
    this.roster = roster;
    this.bitmap = bitmap;
    this.permit = permit;
    this.host = host;
    this.caching = caching;
    layout = roster.layout();
    hasBadBlocks = roster.writable().stream().anyMatch(member -> !member.badBlocks().isEmpty());
    suspended = conditions.suspended().toArray(Extent[]::new);
    suspects = conditions.suspects();
    writesHeld = conditions.writesHeld();
    resyncPending = conditions.resyncPending();
    balanceReads = conditions.copiesAreEqual();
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

  /** The one rule by which both paths admit a write. */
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
