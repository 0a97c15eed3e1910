package dev.craid.sim;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.JournalMode;
import dev.craid.proto.Scrub;
import dev.craid.proto.ScrubState;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.raid.layout.Layout;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.SplittableRandom;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Predicate;
import java.util.stream.IntStream;

/** A parity array of each kind, for a rig from {@link SimCluster#ofParity}. */
public enum Striped {
  RAID4("4", 4),
  RAID5_PPL("5", 4),
  RAID5_JOURNAL("5", 4),
  RAID5_WRITE_BACK("5", 4),
  RAID5_BARE("5", 4),
  RAID6("6", 6),
  RAID6_WRITE_BACK("6", 5);

  public static final int CHUNK = 16 << 10;
  public static final int MEMBER_BYTES = 256 << 10;

  public final int members;
  private final String level;

  Striped(String level, int members) {
    this.level = level;
    this.members = members;
  }

  public int parityDisks() {
    return level.equals("6") ? 2 : 1;
  }

  public int stripeBytes() {
    return (members - parityDisks()) * CHUNK;
  }

  public int sizeBytes() {
    return (members - parityDisks()) * MEMBER_BYTES;
  }

  public boolean writesBack() {
    return name().endsWith("WRITE_BACK");
  }

  public boolean hasJournal() {
    return writesBack() || this == RAID5_JOURNAL;
  }

  public List<String> disks() {
    return IntStream.range(0, members).mapToObj(SimCluster::disk).toList();
  }

  /** With one disk more, which is in no array. */
  public SimCluster rig() {
    return SimCluster.ofParity(members + 1);
  }

  public ArraySpec spec(List<String> disks) {
    var spec =
        new ArraySpec(SimCluster.ARRAY, level, disks)
            .chunkBytes((long) CHUNK)
            .sizeBytes((long) MEMBER_BYTES)
            .force(true);
    return switch (this) {
      case RAID4, RAID6 -> spec.bitmapChunkBytes(2L * CHUNK).delaySeconds(3600);
      case RAID5_PPL -> spec;
      case RAID5_BARE -> spec.bitmap(ArraySpec.Bitmap.NONE);
      default -> spec.journal(SimCluster.JOURNAL);
    };
  }

  /** The owner of a new array that is in sync, written all over and flushed. */
  public SimNode running(SimCluster rig) throws IOException {
    SimNode node = rig.running(1, spec(disks())).getFirst();
    if (writesBack()) {
      setMode(node, JournalMode.JOURNAL_MODE_WRITE_BACK);
    }
    return node;
  }

  /** The disk that holds an offset of the array. */
  public static String diskOf(SimCluster rig, long arrayOffset) throws IOException {
    return SimCluster.disk(Layout.of(rig.superblock(SimCluster.disk(0))).role(arrayOffset, 0));
  }

  /** Kills the owner when a page's data has reached its member, and the parity has not. */
  public static void tear(SimCluster rig, SimNode owner, long arrayOffset) throws IOException {
    String data = diskOf(rig, arrayOffset);
    long start = rig.superblock(data).dataOffsetSectors() * 512;
    Predicate<DiskOp> writesRow =
        op ->
            op.kind() == DiskOp.OpKind.WRITE && op.offset() >= start && !op.on(SimCluster.JOURNAL);
    Fault parity = rig.rack.hold(writesRow.and(op -> !op.on(data)));
    byte[] before = rig.rack.bytes(data);
    var _ = owner.startWrite(arrayOffset, 4096, true, new AtomicBoolean());
    parity.awaitHits(1);
    SimCluster.until(
        "the data is written",
        () ->
            !Arrays.equals(
                before,
                (int) start,
                before.length,
                rig.rack.bytes(data),
                (int) start,
                before.length));
    rig.kill(owner);
    parity.lift();
  }

  public static void setMode(SimNode node, JournalMode mode) throws IOException {
    node.admin(array -> array.syncs().tune(TuneRequest.newBuilder().setJournalMode(mode).build()));
  }

  public static Scrub scrub(SimNode node, SyncAction action) throws IOException {
    node.admin(array -> array.syncs().setAction(action));
    node.awaitIdle();
    assertThat(node.status().getScrub().getState()).isEqualTo(ScrubState.SCRUB_STATE_FINISHED);
    return node.status().getScrub();
  }

  /** Every write reads back and is on the members, and the parity fits it. */
  public static void verify(SimCluster rig, SimNode node) throws IOException {
    node.flush();
    rig.verify();
    assertThat(scrub(node, SyncAction.SYNC_ACTION_CHECK).getMismatchSectors()).isZero();
  }

  /** Writes of any sectors, some overlapping, several at a time. */
  public void scribble(SimNode node, long seed) {
    var random = new SplittableRandom(seed);
    for (int round = 0; round < 8; round++) {
      var writes = new ArrayList<CompletableFuture<?>>();
      // The ledger knows no order among writes in flight, so each has a part of the array.
      for (int part = 0; part < 8; part++) {
        int sectors = sizeBytes() / 8 / 512;
        int first = random.nextInt(sectors);
        int count =
            1
                + random.nextInt(
                    random.nextBoolean() ? Math.min(9, sectors - first) : sectors - first);
        writes.add(
            node.startWrite(
                (part * sectors + first) * 512L,
                count * 512,
                random.nextInt(8) == 0,
                new AtomicBoolean()));
      }
      writes.forEach(SimCluster::result);
    }
  }
}
