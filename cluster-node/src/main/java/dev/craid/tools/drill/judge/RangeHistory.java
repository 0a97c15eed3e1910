package dev.craid.tools.drill.judge;

import dev.craid.support.time.Clock;
import dev.craid.tools.drill.judge.Problem.Category;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * What each sector of one range may hold, and who may use the range.
 *
 * <p>One write runs at a time, and none starts during a read. A write without an answer becomes a
 * doubt: its sectors may hold either value. The first read through a node that knows the writer to
 * be fenced settles them, and only then may the range be written again. That next write covers the
 * same sectors, so the history never grows.
 */
public final class RangeHistory {
  /** No power of two, so that requests cross chunks of the layout and of the bitmap. */
  public static final int SECTORS = 96;

  public static final int BYTES = SECTORS * Sectors.BYTES;

  /** Every other doubt is left alone this long, since a new write would hide a missed resync. */
  private static final long REST_NANOS = Duration.ofSeconds(30).toNanos();

  /** A write or trim of some sectors, counted from the range's start. */
  public static final class JudgedWrite {
    final String node;
    public final int first;
    public final int count;
    public final long content;
    private final long beganNanos = Clock.SYSTEM.nanos();
    private long doubtedNanos;
    private boolean foundMissing;

    private JudgedWrite(String node, int first, int count, long content) {
      this.node = node;
      this.first = first;
      this.count = count;
      this.content = content;
    }

    private boolean covers(int sector) {
      return sector >= first && sector < first + count;
    }
  }

  /** A read of the whole range, with what it may return. A binding one settles doubts. */
  public static final class JudgedRead {
    private final long beganNanos = Clock.SYSTEM.nanos();
    private final String node;
    private final long[] acknowledged;
    private final List<JudgedWrite> unanswered;
    private final boolean binding;

    private JudgedRead(
        String node, long[] acknowledged, List<JudgedWrite> unanswered, boolean binding) {
      this.node = node;
      this.acknowledged = acknowledged;
      this.unanswered = unanswered;
      this.binding = binding;
    }
  }

  /** What a binding read returned. */
  private static final class Sight {
    final String node;
    final long[] contents;

    Sight(String node, long[] contents) {
      this.node = node;
      this.contents = contents;
    }
  }

  final long firstSector;
  private final Judge judge;
  private final long[] acknowledged = new long[SECTORS];
  private final List<JudgedWrite> doubts = new ArrayList<>();
  private final List<JudgedRead> reads = new ArrayList<>();
  private @Nullable JudgedWrite writing;
  private @Nullable JudgedWrite unverified;
  private @Nullable Sight settled;
  private boolean lossCounted;

  RangeHistory(Judge judge, long firstSector) {
    this.judge = judge;
    this.firstSector = firstSector;
  }

  public long offsetBytes() {
    return firstSector * Sectors.BYTES;
  }

  public synchronized boolean isInDoubt() {
    return !doubts.isEmpty();
  }

  /** Null if the range is not free for this node, or its last write has yet to be read back. */
  public synchronized @Nullable JudgedWrite tryWrite(
      String node, int first, int count, boolean trim) {
    if (writing != null || unverified != null || !reads.isEmpty()) {
      return null;
    }
    if (!doubts.isEmpty()) {
      JudgedWrite last = doubts.getLast();
      boolean resting =
          last.content % 2 == 1 && Clock.SYSTEM.nanos() - last.doubtedNanos < REST_NANOS;
      if (settled == null || resting || !isInformed(node)) {
        return null;
      }
      first = last.first;
      count = last.count;
    }
    writing = new JudgedWrite(node, first, count, trim ? Sectors.ZEROS : judge.nextVersion());
    return writing;
  }

  public synchronized void acknowledged(JudgedWrite write) {
    if (write.equals(writing)) {
      Arrays.fill(acknowledged, write.first, write.first + write.count, write.content);
      writing = null;
      unverified = write;
      doubts.clear();
      settled = null;
    } else if (write.foundMissing) {
      judge.writesLost.increment();
      report(
          Category.LOST_WRITE,
          write.first,
          "%s acknowledged %s after it was fenced, and that write had not landed"
              .formatted(write.node, Sectors.describe(write.content)));
    }
  }

  public synchronized void unanswered(JudgedWrite write) {
    if (write.equals(writing)) {
      doubt(write, Clock.SYSTEM.nanos());
    }
  }

  /** The others went on without the node, so what it began before then holds the range no more. */
  synchronized void fenced(String node, long atNanos) {
    reads.removeIf(read -> read.node.equals(node) && read.beganNanos - atNanos < 0);
    JudgedWrite write = writing;
    if (write != null && write.node.equals(node) && write.beganNanos - atNanos < 0) {
      doubt(write, atNanos);
    }
  }

  private void doubt(JudgedWrite write, long atNanos) {
    write.doubtedNanos = atNanos;
    doubts.add(write);
    writing = null;
    settled = null;
    judge.writesInDoubt.increment();
  }

  private boolean isInformed(String node) {
    return doubts.stream()
        .allMatch(doubt -> judge.fences.knowsFenced(node, doubt.node, doubt.doubtedNanos));
  }

  public synchronized JudgedRead beginRead(String node) {
    JudgedRead read = expectation(node, writing == null && isInformed(node));
    reads.add(read);
    return read;
  }

  private JudgedRead expectation(String node, boolean binding) {
    var unanswered = new ArrayList<>(doubts);
    if (writing != null) {
      unanswered.add(writing);
    }
    return new JudgedRead(node, acknowledged.clone(), unanswered, binding);
  }

  public synchronized void abandon(JudgedRead read) {
    reads.remove(read);
  }

  public synchronized void endRead(JudgedRead read, byte[] data) {
    if (reads.remove(read)) {
      check(read, data);
    }
  }

  /** Judges data that was read from the members while nothing was in flight. */
  synchronized void checkAtRest(String source, byte[] data) {
    check(expectation(source, true), data);
  }

  private void check(JudgedRead read, byte[] data) {
    var found = new long[SECTORS];
    for (int sector = 0; sector < SECTORS; sector++) {
      found[sector] = judge.sectors.content(data, sector, firstSector + sector);
      if (!allows(read, sector, found[sector], data)) {
        reportWrong(read, sector, found[sector]);
        return;
      }
    }
    if (unverified != null && !read.unanswered.contains(unverified)) {
      unverified = null;
      judge.writesVerified.increment();
    }
    if (read.binding && !doubts.isEmpty()) {
      settle(new Sight(read.node, found));
    }
  }

  private boolean allows(JudgedRead read, int sector, long content, byte[] data) {
    if (content == read.acknowledged[sector]) {
      return true;
    }
    var contents = new ArrayList<>(List.of(read.acknowledged[sector]));
    read.unanswered.stream()
        .filter(write -> write.covers(sector))
        .forEach(write -> contents.add(write.content));
    // A disk may serve a read while it copies in a write to the same sector, as tgt does.
    return contents.contains(content)
        || (!read.binding && judge.sectors.isBlendOf(contents, data, sector, firstSector + sector));
  }

  private void settle(Sight now) {
    JudgedWrite last = doubts.getLast();
    for (int sector = last.first; last.covers(sector); sector++) {
      last.foundMissing |= now.contents[sector] != last.content;
    }
    Sight before = settled;
    settled = now;
    if (before == null || judge.fences.memberLostSince(doubts.getFirst().doubtedNanos)) {
      return;
    }
    int sector = Arrays.mismatch(before.contents, now.contents);
    if (sector >= 0) {
      report(
          before.node.equals(now.node) ? Category.VALUE_WENT_BACK : Category.NODES_DISAGREE,
          sector,
          "after %s was fenced, %s returned %s, and then %s returned %s"
              .formatted(
                  last.node,
                  before.node,
                  Sectors.describe(before.contents[sector]),
                  now.node,
                  Sectors.describe(now.contents[sector])));
    }
  }

  private void reportWrong(JudgedRead read, int sector, long content) {
    Category kind;
    if (content == Sectors.TORN) {
      kind = Category.TORN_SECTOR;
    } else if (content == Sectors.MISPLACED) {
      kind = Category.MISPLACED_SECTOR;
    } else {
      kind =
          unverified != null && unverified.covers(sector)
              ? Category.LOST_WRITE
              : Category.VALUE_WENT_BACK;
    }
    if (!lossCounted) {
      lossCounted = true;
      judge.writesLost.increment();
    }
    report(
        kind,
        sector,
        "%s returned %s, but the last acknowledged write left %s"
            .formatted(
                read.node, Sectors.describe(content), Sectors.describe(read.acknowledged[sector])));
  }

  private void report(Category kind, int sector, String text) {
    judge.findings.add(kind, "sector " + (firstSector + sector) + ": " + text);
  }
}
