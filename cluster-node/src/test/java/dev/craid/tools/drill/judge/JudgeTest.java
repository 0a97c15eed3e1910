package dev.craid.tools.drill.judge;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.tools.drill.judge.Problem.Category;
import dev.craid.tools.drill.judge.RangeHistory.JudgedRead;
import dev.craid.tools.drill.judge.RangeHistory.JudgedWrite;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** The judge passes what a correct array may do, and catches each kind of violation. */
class JudgeTest implements Fences {
  private static final int FIRST = 8;
  private static final int COUNT = 4;

  private final Set<String> informed = new HashSet<>();
  private final Problems findings = new Problems();
  private final Judge judge = new Judge(2, new Sectors(7), this, findings);
  private final RangeHistory range = judge.ranges.getLast();
  private byte[] old = new byte[RangeHistory.BYTES];
  private boolean memberLost;

  @Override
  public boolean knowsFenced(String observer, String node, long sinceNanos) {
    return informed.contains(observer);
  }

  @Override
  public boolean memberLostSince(long sinceNanos) {
    return memberLost;
  }

  @BeforeEach
  void fill() {
    JudgedWrite all = range.tryWrite("a", 0, RangeHistory.SECTORS, false);
    range.acknowledged(all);
    old = after(all);
    read("b", old);
  }

  @Test
  void aWriteCountsOnceWhenItIsReadBack() {
    JudgedWrite write = begin("a");
    range.acknowledged(write);
    assertThat(begin("b")).as("a write over one that nobody has read").isNull();
    read("b", after(write));
    read("c", after(write));
    assertThat(judge.writesVerified.sum()).isEqualTo(2);
    assertFound();
  }

  @Test
  void catchesALostWrite() {
    range.acknowledged(begin("a"));
    read("b", old);
    read("c", old);
    assertFound(Category.LOST_WRITE, Category.LOST_WRITE);
    assertThat(judge.writesLost.sum()).isOne();
  }

  @Test
  void catchesAWriteThatLandedInPart() {
    JudgedWrite write = begin("a");
    range.acknowledged(write);
    read("b", half(write));
    assertFound(Category.LOST_WRITE);
  }

  @Test
  void catchesALostTrim() {
    JudgedWrite trim = range.tryWrite("a", FIRST, COUNT, true);
    range.acknowledged(trim);
    read("b", old);
    assertFound(Category.LOST_WRITE);
  }

  @Test
  void catchesZerosWhereNothingWasTrimmed() {
    read("b", new byte[RangeHistory.BYTES]);
    assertFound(Category.VALUE_WENT_BACK);
  }

  @Test
  void catchesASectorThatStaysTorn() {
    byte[] torn = torn(unanswered());
    informed.add("b");
    read("b", torn);
    assertFound(Category.TORN_SECTOR);
  }

  @Test
  void aReadThatRacesAWriteMayBlendTheTwoValuesButNothingElse() {
    byte[] torn = torn(begin("a"));
    read("b", torn);
    assertFound();
    Arrays.fill(torn, FIRST * Sectors.BYTES + 100, FIRST * Sectors.BYTES + 108, (byte) 0);
    read("b", torn);
    assertFound(Category.TORN_SECTOR);
  }

  @Test
  void everyByteOfASectorIsChecked() {
    for (int at = 0; at < Sectors.BYTES; at++) {
      byte[] sector = judge.sectors.make(5, 1, 9);
      assertThat(judge.sectors.content(sector, 0, 5)).isEqualTo(9);
      sector[at] ^= 1;
      assertThat(judge.sectors.content(sector, 0, 5)).isEqualTo(Sectors.TORN);
    }
  }

  @Test
  void catchesSectorsOfAnotherPlaceOrRun() {
    read("b", judge.sectors.make(0, RangeHistory.SECTORS, 1));
    read("b", new Sectors(8).make(range.firstSector, RangeHistory.SECTORS, 1));
    assertFound(Category.MISPLACED_SECTOR, Category.MISPLACED_SECTOR);
  }

  @Test
  void catchesAnAcknowledgedValueGoingBack() {
    JudgedWrite write = begin("a");
    range.acknowledged(write);
    read("b", after(write));
    read("b", old);
    assertFound(Category.VALUE_WENT_BACK);
  }

  @Test
  void aReadThatOverlapsAWriteMaySeeEitherValue() {
    JudgedWrite write = begin("a");
    read("b", after(write));
    read("b", half(write));
    JudgedRead slow = range.beginRead("c");
    range.acknowledged(write);
    range.endRead(slow, old);
    assertThat(judge.writesVerified.sum()).isOne();
    assertFound();
  }

  @Test
  void anUnansweredWriteMayFlickerUntilTheReaderKnowsOfTheFence() {
    JudgedWrite write = unanswered();
    informed.add("c");
    read("c", half(write));
    read("b", after(write));
    read("b", old);
    read("c", half(write));
    assertFound();
  }

  @Test
  void catchesASettledValueGoingBack() {
    JudgedWrite write = unanswered();
    informed.add("b");
    read("b", after(write));
    read("b", old);
    assertFound(Category.VALUE_WENT_BACK);
  }

  @Test
  void catchesNodesThatDisagree() {
    JudgedWrite write = unanswered();
    informed.addAll(List.of("b", "c"));
    read("b", old);
    read("c", after(write));
    assertFound(Category.NODES_DISAGREE);
  }

  @Test
  void anUnansweredWriteMayGoWithTheMemberThatHeldIt() {
    JudgedWrite write = unanswered();
    informed.add("b");
    read("b", after(write));
    memberLost = true;
    read("b", old);
    assertFound();
    read("b", new byte[RangeHistory.BYTES]);
    assertFound(Category.VALUE_WENT_BACK);
  }

  @Test
  void aRangeChangesHandsOnlyAfterTheFence() {
    JudgedWrite stale = begin("a");
    assertThat(begin("b")).as("during a write").isNull();
    range.unanswered(stale);
    read("b", old);
    assertThat(begin("b")).as("before the fence").isNull();
    informed.add("b");
    read("b", old);
    assertThat(begin("c")).as("through a node that has not heard of it").isNull();
    assertThat(range.tryWrite("b", 0, 1, false))
        .extracting(write -> List.of(write.first, write.count))
        .isEqualTo(List.of(FIRST, COUNT));
  }

  @Test
  void catchesAFrozenNodesWriteLandingLate() {
    JudgedWrite stale = begin("a");
    judge.fenced("a", System.nanoTime() + 1);
    informed.add("b");
    read("b", old);
    JudgedWrite fresh = begin("b");
    range.acknowledged(fresh);
    read("b", after(fresh));
    assertThat(range.isInDoubt()).isFalse();
    assertFound();
    read("b", after(stale));
    assertFound(Category.VALUE_WENT_BACK);
  }

  @Test
  void aFencedNodeMayAcknowledgeOnlyWhatHadLanded() {
    JudgedWrite write = begin("a");
    judge.fenced("a", System.nanoTime() + 1);
    informed.add("b");
    read("b", old);
    range.acknowledged(write);
    assertFound(Category.LOST_WRITE);
  }

  @Test
  void aFencedNodesReadHoldsNothingAndProvesNothing() {
    JudgedRead stale = range.beginRead("a");
    assertThat(begin("b")).isNull();
    judge.fenced("a", System.nanoTime() + 1);
    JudgedWrite write = begin("b");
    range.acknowledged(write);
    range.endRead(stale, after(write));
    assertFound();
  }

  @Test
  void catchesUnequalCopiesEvenWhereEachValueIsAllowed() {
    JudgedWrite write = unanswered();
    judge.checkCopies(range, List.of(old, old.clone()));
    assertFound();
    judge.checkCopies(range, List.of(old, after(write)));
    assertFound(Category.COPIES_DIFFER);
  }

  @Test
  void catchesEqualCopiesThatAreBothStale() {
    range.acknowledged(begin("a"));
    judge.checkCopies(range, List.of(old, old.clone()));
    assertFound(Category.LOST_WRITE);
  }

  private JudgedWrite begin(String node) {
    return range.tryWrite(node, FIRST, COUNT, false);
  }

  private JudgedWrite unanswered() {
    JudgedWrite write = begin("a");
    range.unanswered(write);
    return write;
  }

  private byte[] after(JudgedWrite write) {
    return landed(write, write.count);
  }

  private byte[] torn(JudgedWrite write) {
    byte[] data = after(write);
    System.arraycopy(old, FIRST * Sectors.BYTES, data, FIRST * Sectors.BYTES, Sectors.BYTES / 2);
    return data;
  }

  private byte[] half(JudgedWrite write) {
    return landed(write, write.count / 2);
  }

  private byte[] landed(JudgedWrite write, int sectors) {
    byte[] data = old.clone();
    System.arraycopy(
        judge.dataOf(range, write), 0, data, write.first * Sectors.BYTES, sectors * Sectors.BYTES);
    return data;
  }

  private void read(String node, byte[] data) {
    range.endRead(range.beginRead(node), data);
  }

  private void assertFound(Category... kinds) {
    assertThat(findings.problems()).extracting(Problem::kind).containsExactly(kinds);
  }
}
