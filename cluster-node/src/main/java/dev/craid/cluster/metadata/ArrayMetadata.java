package dev.craid.cluster.metadata;

import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.Message;
import dev.craid.disk.BlockingIo;
import dev.craid.md.BitmapSlot;
import dev.craid.md.MemberMetadata;
import dev.craid.md.PplArea;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.badblock.UnknownLists;
import dev.craid.raid.bitmap.BitmapArea;
import dev.craid.raid.bitmap.UnsyncedRanges;
import dev.craid.raid.bitmap.WriteActivity;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.member.DirtyMark;
import dev.craid.raid.member.Faults;
import dev.craid.raid.member.FaultyMember;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Extent;
import java.io.IOException;
import java.util.HashSet;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import java.util.UUID;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Changes an array's metadata on all nodes, and applies the changes of the others.
 *
 * <p>An update holds the token, and starts from what the disks say: the last holder may have died
 * halfway. It then writes superblocks, note, METADATA_UPDATED and the agreement, in that order.
 */
public final class ArrayMetadata implements WriteIntentBitmap.BitmapHost {
  /** Computes the next roster, or refuses. Runs under the token, and starts no other update. */
  public interface RosterChange {
    Roster apply(Roster current) throws IOException;
  }

  /** The journal has failed while it may hold writes that the members lack. */
  public static final class JournalRequired extends IOException {
    private static final long serialVersionUID = 1;

    JournalRequired() {
      super("the journal has failed");
    }
  }

  private static final Logger LOG = LoggerFactory.getLogger(ArrayMetadata.class);

  private final Cluster cluster;
  private final Incarnation incarnation;
  private final OpenMembers members;
  private final RosterLoader loader;
  private final SuperblockWriter writer;
  private final BitmapArea area;
  private final BlockingIo io;
  private final LiveState live;
  private final LostPaths lostPaths;
  private final MemberFaults faults;
  private final DirtyMarkWriter dirtyMark;
  private volatile boolean journalRequired;
  private volatile boolean spareAwaitsSpace;

  /** Reads this node's slot. The caller holds the token, and then runs an update. */
  public ArrayMetadata(
      Cluster cluster,
      Incarnation incarnation,
      OpenMembers members,
      BlockingIo io,
      Roster roster,
      ArrayNote note)
      throws IOException {
    this.cluster = cluster;
    this.incarnation = incarnation;
    this.members = members;
    this.io = io;
    loader = new RosterLoader(roster.superblock().arrayUuid(), members, io);
    area = new BitmapArea(io);
    live =
        new LiveState(
            roster,
            bitmapOf(roster, area.ownAtAssembly(roster, cluster.slot())),
            note,
            cluster.permit(),
            cluster.clock());
    live.view().bitmap().skipSyncUpTo(DirtyMark.inSyncBytes(roster));
    dirtyMark = new DirtyMarkWriter(this, io);
    lostPaths = new LostPaths(live, cluster.self());
    writer = new SuperblockWriter(io, cluster.clock(), lostPaths::blame);
    faults =
        new MemberFaults(live, cluster, incarnation, lostPaths, () -> update(current -> current));
    live.watchMembers(faults.watch());
  }

  public LiveState live() {
    return live;
  }

  public DirtyMarkWriter dirtyMark() {
    return dirtyMark;
  }

  @Override
  public void markDirty(WriteActivity activity) throws IOException {
    dirtyMark.markDirty(activity);
  }

  @Override
  public Faults faults() {
    return faults;
  }

  @Override
  public Roster roster() {
    return live.roster();
  }

  @Override
  public boolean hasSuspects() {
    return !live.view().suspects().isEmpty();
  }

  /**
   * Also records the members that fail here as faulty, and gives vacant roles to spares. On return
   * every live node has applied the result.
   */
  public Roster update(RosterChange change) throws IOException {
    try (var _ = cluster.token()) {

      Roster next = dirtyMark.rereading(() -> apply(change));

      cluster.broadcast(new Message.MetadataUpdated(next.events()));
      cluster.broadcast(new Message.MetadataAgreed());
      live.agree();
      return next;
    }
  }

  private Roster apply(RosterChange change) throws IOException {
    ArrayNote note = cluster.readNote();
    Roster base = level(reload(note));
    Roster next = new BadBlockPages(io).restore(change.apply(base));
    if (movesBitmap(base, next)) {
      next = DirtyMark.busy(next, 0); // What the mark said, it said of the old bits and size.
    }
    spareAwaitsSpace = false;
    if (!note.getFrozen()) {
      next = activateSpares(base, next);
    }
    if (!next.isStored()) {
      next = store(note, base, next);
    }
    ArrayNote listing = lostPaths.listing(note, base, next);
    if (!listing.equals(note)) {
      cluster.writeNote(listing);
    }
    adopt(next, listing);
    return next;
  }

  /** Tries again to give a role to a spare that had no space. */
  public void retrySpares() throws IOException {
    if (spareAwaitsSpace) {
      update(current -> current);
    }
  }

  /** While set, an update that would record the journal as faulty is refused. */
  public void requireJournal(boolean required) {
    journalRequired = required;
  }

  /** Fails a member without asking its disk anything. Returns false if it holds a last copy. */
  public boolean fail(MemberDisk disk) throws IOException {
    if (!roster().canSpare(Set.of(disk))) {
      return false;
    }
    live.setSuspect(disk, true);
    try {
      return update(current -> current).on(disk).isEmpty();
    } finally {
      live.setSuspect(disk, false);
    }
  }

  /** Changes the settings or the scrub on all nodes. */
  public void updateNote(UnaryOperator<ArrayNote> change) throws IOException {
    try (var _ = cluster.token()) {
      ArrayNote note = cluster.readNote();
      ArrayNote changed = change.apply(note);
      if (!changed.equals(note)) {
        cluster.writeNote(changed);
        live.setNote(changed);
        cluster.broadcast(new Message.NoteUpdated());
      }
    }
  }

  /** Stops listing a faulty member, on all nodes. The caller holds the token. */
  public void remove(FaultyMember member) throws IOException {
    ArrayNote note = RosterLoader.listing(cluster.readNote(), roster().unlisting(member.uuid()));
    cluster.writeNote(note);
    onRemove(member.number());
    cluster.broadcast(new Message.Remove(member.number()));
  }

  /** Throws if this node cannot follow the update. */
  public void onMetadataUpdated(long events) throws IOException {
    var _ = dirtyMark.rereading(() -> follow(events));
  }

  private Roster follow(long events) throws IOException {
    ArrayNote note = cluster.readNote();
    ArrayView view = live.view();
    Set<UUID> working = RosterLoader.working(note);
    // What this node knows of a superblock is up to date only if the sender has written nothing.
    RosterLoader.Loaded loaded =
        events == view.roster().events()
            ? loadRepairing(note, working, view.roster().members())
            : loader.load(note, working, view.roster().members());
    Roster next = UnknownLists.recalled(loaded.roster(), view.roster());
    boolean lacksMember =
        loaded.unreachable().keySet().stream().anyMatch(uuid -> next.find(uuid).isEmpty());
    if (next.events() < events || lacksMember || !next.isUsable()) {
      throw new IOException(
          "the updated superblocks cannot be read here: "
              + RosterLoader.reasons(loaded.unreachable()));
    }
    adopt(next, note);
    for (IOException problem : loaded.unreachable().values()) {
      if (problem instanceof MemberFailure failure) {
        var _ = faults.report(failure);
      }
    }
    return next;
  }

  public void onMetadataAgreed() {
    live.agree();
  }

  public void onNoteUpdated() throws IOException {
    live.setNote(cluster.readNote());
  }

  public void onRemove(int number) {
    dirtyMark.excluding(() -> unlist(number));
  }

  private void unlist(int number) {
    ArrayView view = live.view();
    List<FaultyMember> rest =
        view.roster().faulty().stream().filter(member -> member.number() != number).toList();
    live.setRoster(view.roster().withFaulty(rest), view.bitmap());
  }

  /** Writes nothing more until the next agreement, and leaves only bits that are needed. */
  public void quiesce() throws IOException {
    live.holdWrites();
    live.drain(Extent.ALL);
    sweep(true);
  }

  public void flushMembers() throws IOException {
    UnsyncedRanges unsynced = live.view().bitmap().unsynced();
    boolean wasInSync = unsynced.isEmpty();
    try {
      faults.retryingJob(() -> live.view().bitmap().flush(roster()));
    } catch (IOException e) {
      Roster roster = roster();
      boolean logged = roster.superblock().hasPpl() || roster.journal().isPresent();
      if (logged && roster.isDegraded() && wasInSync && !unsynced.isEmpty()) {
        incarnation.end(e); // A replay mends what a resync could only give up.
      }
      throw e;
    }
  }

  /** Clears the bits that are no longer needed. Never waits for the token. */
  public void sweep(boolean atOnce) {
    try {
      live.view().bitmap().sweep(atOnce);
    } catch (MemberFailure failure) {
      var _ = faults.report(failure);
    } catch (WriteIntentBitmap.ClosedException _) {
      // The slot has moved, with its bits.
    } catch (IOException e) {
      LOG.warn("{}: {}", roster().name(), e.getMessage());
    }
  }

  private Roster reload(ArrayNote note) throws IOException {
    ArrayView view = live.view();
    Set<UUID> working = RosterLoader.working(note);
    var trusted = new HashSet<>(working);
    Roster survivors = view.roster().failingWherePossible(view.suspects());
    view.roster()
        .where(member -> survivors.on(member.disk()).isEmpty())
        .forEach(member -> trusted.remove(member.uuid()));
    RosterLoader.Loaded loaded = loadRepairing(note, trusted, List.of());
    if (!loaded.roster().isUsable() && !trusted.equals(working)) {
      loaded = loader.load(note, working, List.of());
    }
    if (!loaded.roster().isUsable() || loaded.roster().events() < view.roster().events()) {
      throw Refusal.unavailable(
          "too few members can be read: " + RosterLoader.reasons(loaded.unreachable()));
    }
    loaded
        .unreachable()
        .values()
        .forEach(problem -> LOG.warn("{}: {}", view.roster().name(), problem.getMessage()));
    loaded.unreachable().forEach(lostPaths::blame);
    return UnknownLists.recalled(loaded.roster(), view.roster());
  }

  private RosterLoader.Loaded loadRepairing(ArrayNote note, Set<UUID> toRead, List<Member> fallback)
      throws IOException {
    try {
      RosterLoader.Loaded loaded = loader.load(note, toRead, fallback);
      if (loaded.unreachable().values().stream().noneMatch(SuperblockRepair::mayMend)) {
        return loaded;
      }
    } catch (Refusal _) {
      // If no repair helps, it is refused again.
    }
    SuperblockRepair.run(io, roster().where(member -> toRead.contains(member.uuid())));
    return loader.load(note, toRead, fallback);
  }

  /** A spare that has no space for its bitmap or log must not keep a failure from being stored. */
  private Roster activateSpares(Roster base, Roster next) throws IOException {
    Roster activated = next.withSparesActivated();
    try {
      if (!activated.equals(next)) {
        prepareLogs(base, activated);
      }
    } catch (MemberFailure failure) {
      spareAwaitsSpace = failure.kind() == MemberFailure.Reason.FULL; // The store meets all else.
    }
    return spareAwaitsSpace ? next : activated;
  }

  private Roster level(Roster loaded) throws IOException {
    try {
      return writer.level(loaded);
    } catch (IOException e) {
      keepTokenWhileWritesAreOut(loaded, e);
      throw e;
    }
  }

  /** A late superblock must not land on the next holder's. An incarnation that ends keeps it. */
  private void keepTokenWhileWritesAreOut(Roster written, IOException failure) {
    if (written.hasWritesOut()) {
      incarnation.end(failure);
    }
  }

  private Roster store(ArrayNote note, Roster base, Roster next) throws IOException {
    if (!RosterLoader.working(note).containsAll(uuids(next))) {
      // Whoever reads the superblocks after a crash here must know to read the newcomer's too.
      Roster both = base;
      for (Member member : next.members()) {
        both = both.with(member);
      }
      cluster.writeNote(RosterLoader.listing(note, both));
    }
    try {
      return writer.store(base, next, attempt -> prepareLogs(base, attempt));
    } catch (IOException e) {
      keepTokenWhileWritesAreOut(next, e);
      if (movesBitmap(base, next)) {
        // Some superblocks may name the new slots, so nobody may go on with the old ones.
        incarnation.end(e);
      }
      throw e;
    }
  }

  private void prepareLogs(Roster base, Roster next) throws IOException {
    if (journalRequired && next.journal().isEmpty()) {
      throw new JournalRequired();
    }
    Set<MemberDisk> before = LiveState.disks(base.writable());
    List<Member> newcomers =
        next.where(member -> member.isWritable() && !before.contains(member.disk()));
    if (base.superblock().hasPpl()) {
      // What a former member logged would be replayed over newer data.
      for (Member member : newcomers) {
        PplArea.of(member.superblockIn(base.superblock())).clear(io, member.disk());
      }
    }
    if (!base.hasBitmap() || movesBitmap(roster(), base)) {
      return;
    }
    WriteIntentBitmap bitmap = live.view().bitmap();
    Roster sources =
        base.failingWherePossible(before.stream().filter(disk -> next.on(disk).isEmpty()).toList());
    if (!newcomers.isEmpty()) {
      area.writeAll(base.superblock(), newcomers, area.readAll(sources, bitmap.geometry()));
    }
    if (!bitmap.geometry().clustered()) {
      // Linux takes a plain bitmap that is older than the superblock for stale.
      bitmap.stamp(sources.writable().stream().map(Member::disk).toList(), next.events());
    }
  }

  private void adopt(Roster next, ArrayNote note) throws IOException {
    ArrayView before = live.view();
    WriteIntentBitmap bitmap = before.bitmap();
    try {
      if (movesBitmap(before.roster(), next)) {
        live.holdWrites();
        bitmap.close();
        bitmap = bitmapOf(next, area.own(next, cluster.slot()));
        before.bitmap().unsynced().holes().forEach(bitmap::resync);
      }
      live.setNote(note);
      live.setRoster(next, bitmap);
      members.retainOnly(next);
      cluster.consent(false);
    } catch (IOException e) {
      incarnation.end(e);
      throw e;
    }
    try {
      bitmap.useDisks(next.writable().stream().map(Member::disk).toList());
    } catch (MemberFailure failure) {
      var _ = faults.report(failure);
    }
    if (!LiveState.disks(before.roster().writable())
        .containsAll(LiveState.disks(next.writable()))) {
      // A write that skips the newcomer must be over before a rebuild can copy its range.
      live.drain(Extent.ALL);
    }
  }

  private WriteIntentBitmap bitmapOf(Roster roster, BitmapSlot content) {
    OptionalLong offsetBytes =
        roster.hasBitmap()
            ? OptionalLong.of(
                MemberMetadata.slotOffsetBytes(
                    roster.superblock(), content.header(), cluster.slot()))
            : OptionalLong.empty();
    return new WriteIntentBitmap(
        io, this, offsetBytes, content, roster.writable().stream().map(Member::disk).toList());
  }

  private static Set<UUID> uuids(Roster roster) {
    return roster.members().stream().map(Member::uuid).collect(Collectors.toUnmodifiableSet());
  }

  private static boolean movesBitmap(Roster before, Roster after) {
    return before.hasBitmap() != after.hasBitmap()
        || before.superblock().bitmapOffsetSectors() != after.superblock().bitmapOffsetSectors()
        || before.superblock().sizeSectors() != after.superblock().sizeSectors();
  }
}
