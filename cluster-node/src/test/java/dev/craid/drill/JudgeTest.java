package dev.craid.drill;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.drill.Problem.Kind;
import dev.craid.drill.RangeHistory.Read;
import dev.craid.drill.RangeHistory.Write;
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
  private final Findings findings = new Findings();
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
    Write all = range.tryWrite("a", 0, RangeHistory.SECTORS, false);
    range.acknowledged(all);
    old = after(all);
    read("b", old);
  }

  @Test
  void aWriteCountsOnceWhenItIsReadBack() {
    Write write = begin("a");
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
    assertFound(Kind.LOST_WRITE, Kind.LOST_WRITE);
    assertThat(judge.writesLost.sum()).isOne();
  }

  @Test
  void catchesAWriteThatLandedInPart() {
    Write write = begin("a");
    range.acknowledged(write);
    read("b", half(write));
    assertFound(Kind.LOST_WRITE);
  }

  @Test
  void catchesALostTrim() {
    Write trim = range.tryWrite("a", FIRST, COUNT, true);
    range.acknowledged(trim);
    read("b", old);
    assertFound(Kind.LOST_WRITE);
  }

  @Test
  void catchesZerosWhereNothingWasTrimmed() {
    read("b", new byte[RangeHistory.BYTES]);
    assertFound(Kind.VALUE_WENT_BACK);
  }

  @Test
  void catchesASectorThatStaysTorn() {
    byte[] torn = torn(unanswered());
    informed.add("b");
    read("b", torn);
    assertFound(Kind.TORN_SECTOR);
  }

  @Test
  void aReadThatRacesAWriteMayBlendTheTwoValuesButNothingElse() {
    byte[] torn = torn(begin("a"));
    read("b", torn);
    assertFound();
    Arrays.fill(torn, FIRST * Sectors.BYTES + 100, FIRST * Sectors.BYTES + 108, (byte) 0);
    read("b", torn);
    assertFound(Kind.TORN_SECTOR);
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
    assertFound(Kind.MISPLACED_SECTOR, Kind.MISPLACED_SECTOR);
  }

  @Test
  void catchesAnAcknowledgedValueGoingBack() {
    Write write = begin("a");
    range.acknowledged(write);
    read("b", after(write));
    read("b", old);
    assertFound(Kind.VALUE_WENT_BACK);
  }

  @Test
  void aReadThatOverlapsAWriteMaySeeEitherValue() {
    Write write = begin("a");
    read("b", after(write));
    read("b", half(write));
    Read slow = range.beginRead("c");
    range.acknowledged(write);
    range.endRead(slow, old);
    assertThat(judge.writesVerified.sum()).isOne();
    assertFound();
  }

  @Test
  void anUnansweredWriteMayFlickerUntilTheReaderKnowsOfTheFence() {
    Write write = unanswered();
    informed.add("c");
    read("c", half(write));
    read("b", after(write));
    read("b", old);
    read("c", half(write));
    assertFound();
  }

  @Test
  void catchesASettledValueGoingBack() {
    Write write = unanswered();
    informed.add("b");
    read("b", after(write));
    read("b", old);
    assertFound(Kind.VALUE_WENT_BACK);
  }

  @Test
  void catchesNodesThatDisagree() {
    Write write = unanswered();
    informed.addAll(List.of("b", "c"));
    read("b", old);
    read("c", after(write));
    assertFound(Kind.NODES_DISAGREE);
  }

  @Test
  void anUnansweredWriteMayGoWithTheMemberThatHeldIt() {
    Write write = unanswered();
    informed.add("b");
    read("b", after(write));
    memberLost = true;
    read("b", old);
    assertFound();
    read("b", new byte[RangeHistory.BYTES]);
    assertFound(Kind.VALUE_WENT_BACK);
  }

  @Test
  void aRangeChangesHandsOnlyAfterTheFence() {
    Write stale = begin("a");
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
    Write stale = begin("a");
    judge.fenced("a", System.nanoTime() + 1);
    informed.add("b");
    read("b", old);
    Write fresh = begin("b");
    range.acknowledged(fresh);
    read("b", after(fresh));
    assertThat(range.isInDoubt()).isFalse();
    assertFound();
    read("b", after(stale));
    assertFound(Kind.VALUE_WENT_BACK);
  }

  @Test
  void aFencedNodeMayAcknowledgeOnlyWhatHadLanded() {
    Write write = begin("a");
    judge.fenced("a", System.nanoTime() + 1);
    informed.add("b");
    read("b", old);
    range.acknowledged(write);
    assertFound(Kind.LOST_WRITE);
  }

  @Test
  void aFencedNodesReadHoldsNothingAndProvesNothing() {
    Read stale = range.beginRead("a");
    assertThat(begin("b")).isNull();
    judge.fenced("a", System.nanoTime() + 1);
    Write write = begin("b");
    range.acknowledged(write);
    range.endRead(stale, after(write));
    assertFound();
  }

  @Test
  void catchesUnequalCopiesEvenWhereEachValueIsAllowed() {
    Write write = unanswered();
    judge.checkCopies(range, List.of(old, old.clone()));
    assertFound();
    judge.checkCopies(range, List.of(old, after(write)));
    assertFound(Kind.COPIES_DIFFER);
  }

  @Test
  void catchesEqualCopiesThatAreBothStale() {
    range.acknowledged(begin("a"));
    judge.checkCopies(range, List.of(old, old.clone()));
    assertFound(Kind.LOST_WRITE);
  }

  private Write begin(String node) {
    return range.tryWrite(node, FIRST, COUNT, false);
  }

  private Write unanswered() {
    Write write = begin("a");
    range.unanswered(write);
    return write;
  }

  private byte[] after(Write write) {
    return landed(write, write.count);
  }

  private byte[] torn(Write write) {
    byte[] data = after(write);
    System.arraycopy(old, FIRST * Sectors.BYTES, data, FIRST * Sectors.BYTES, Sectors.BYTES / 2);
    return data;
  }

  private byte[] half(Write write) {
    return landed(write, write.count / 2);
  }

  private byte[] landed(Write write, int sectors) {
    byte[] data = old.clone();
    System.arraycopy(
        judge.dataOf(range, write), 0, data, write.first * Sectors.BYTES, sectors * Sectors.BYTES);
    return data;
  }

  private void read(String node, byte[] data) {
    range.endRead(range.beginRead(node), data);
  }

  private void assertFound(Kind... kinds) {
    assertThat(findings.problems()).extracting(Problem::kind).containsExactly(kinds);
  }
}
