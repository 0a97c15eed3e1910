package dev.craid.cluster.metadata;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.disk.BlockingIo;
import dev.craid.md.BadBlockList;
import dev.craid.proto.cluster.Capability;
import dev.craid.raid.badblock.LostRanges;
import dev.craid.raid.badblock.MemberSectors;
import dev.craid.raid.badblock.UnknownLists;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * Changes the members' bad-block lists. On return a change is durable, and every live node has it.
 *
 * <ul>
 *   <li>A block goes on a list only while nobody can write it, so no entry hides newer data.
 *   <li>It comes off only once its new data is durable.
 *   <li>No entry is made while a node has joined that does not know the lists (safety rule 11).
 * </ul>
 *
 * <p>Methods wait for the token, so a write that calls one must have left the drain.
 */
public final class BadBlockKeeper {
  /** Nothing was listed. The message says why, and what would help. */
  public static final class NotListed extends IOException {
    private static final long serialVersionUID = 1;

    public NotListed(String why) {
      super(why);
    }
  }

  private final Cluster cluster;
  private final Incarnation incarnation;
  private final ArrayMetadata metadata;
  private final BadBlockPages pages;

  public BadBlockKeeper(
      Cluster cluster, Incarnation incarnation, ArrayMetadata metadata, BlockingIo io) {
    this.cluster = cluster;
    this.incarnation = incarnation;
    this.metadata = metadata;
    pages = new BadBlockPages(io);
  }

  /** For a node that starts: see {@link UnknownLists#requireSpared}. */
  public void requireKnown(boolean force) throws IOException {
    if (!UnknownLists.requireSpared(metadata.roster(), force).equals(metadata.roster())) {
      update(roster -> UnknownLists.requireSpared(roster, true));
    }
  }

  /** Lists all of the sectors, or throws {@link NotListed}. */
  public void list(MemberSectors sectors) throws IOException {
    if (sectors.areListedIn(metadata.roster())) {
      return;
    }
    var begun = new AtomicBoolean();
    try {
      update(
          roster -> {
            Roster next = adding(roster, sectors);
            begun.set(true);
            return next;
          });
    } catch (IOException e) {
      if (begun.get()) {
        incarnation.end(e); // Some disk may have an entry that a write here would not take off.
      }
      throw e;
    }
  }

  /**
   * The same for sectors that a sync left out because the {@code lost} ranges had no source in the
   * roster that it had {@code seen}. False if a write from before its window has since given them
   * one.
   */
  public boolean listUnlessMended(MemberSectors sectors, Roster seen, List<Extent> lost)
      throws IOException {
    if (sectors.areListedIn(metadata.roster())) {
      return true;
    }
    try (var _ = cluster.token()) {
      List<Extent> mended =
          LostRanges.without(LostRanges.of(seen), LostRanges.of(metadata.roster()));
      if (!LostRanges.without(lost, mended).equals(lost)) {
        return false;
      }
      list(sectors);
      return true;
    }
  }

  /**
   * Takes off sectors that have just been written. They stay on a list that has no entry left to
   * split a run with.
   */
  public void unlist(MemberSectors sectors) throws IOException {
    if (sectors.isEmpty()) {
      return;
    }
    metadata.flushMembers();
    update(
        roster -> {
          Roster next = roster;
          for (Member member : roster.where(each -> !each.badBlocks().isUnknown())) {
            BadBlockList rest = member.badBlocks().without(sectors.on(member.disk()));
            if (!rest.equals(member.badBlocks()) && rest.fits()) {
              next = next.with(pages.write(roster, member, rest).orElse(member));
            }
          }
          return next;
        });
  }

  /** The same for a client's write to these ranges. Throws if reads of them would still fail. */
  public void unlistWritten(MemberSectors sectors, List<Extent> written) throws IOException {
    unlist(sectors);
    for (Extent lost : LostRanges.of(metadata.roster())) {
      if (written.stream().anyMatch(each -> lost.overlaps(each.startBytes(), each.lengthBytes()))) {
        throw new IOException(
            "a bad-block list is too full to split an entry; write all of the lost %s at once"
                .formatted(LostRanges.describe(List.of(lost))));
      }
    }
  }

  private void update(ArrayMetadata.RosterChange change) throws IOException {
    metadata.faults().retrying(() -> metadata.update(change));
  }

  private Roster adding(Roster roster, MemberSectors sectors) throws IOException {
    if (roster.superblock().level() == 0) {
      throw new NotListed("raid0 keeps no bad-block list");
    }
    for (Peer peer : cluster.peers()) {
      if (!peer.knows(Capability.CAPABILITY_BAD_BLOCKS)) {
        throw new NotListed(
            "node %s runs a craid that knows no bad-block list; upgrade or stop it"
                .formatted(peer.name()));
      }
    }
    Roster next = roster;
    for (Member member : roster.members()) {
      BadBlockList list = member.badBlocks().with(sectors.on(member.disk()));
      if (list.equals(member.badBlocks())) {
        continue;
      }
      if (!list.fits()) {
        throw new NotListed(
            "the bad-block list of %s is full, with room for %d entries; restore lost ranges from a backup to free some"
                .formatted(member.disk(), BadBlockList.MAX_ENTRIES));
      }
      String noRoom = member.disk() + " has no room for a bad-block list before its data";
      next = next.with(pages.write(roster, member, list).orElseThrow(() -> new NotListed(noRoom)));
    }
    return next;
  }
}
