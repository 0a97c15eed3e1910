package dev.craid.simulator.judge;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.simulator.plan.Plan;
import dev.craid.simulator.report.Timeline;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import java.util.Optional;
import org.junit.jupiter.api.Test;

/** The model allows what the manual does, and no more. */
class HistoryTest {
  private static final String NODE = "n1";
  private static final String OTHER = "n2";

  private final Timeline timeline = new Timeline();
  private final History history = new History(1, new Damage(Plan.of(1).setup()), timeline);

  @Test
  void anAcknowledgedWriteStays() {
    Write old = acknowledged(NODE);
    Write newer = acknowledged(OTHER);
    assertThat(read(newer)).isEmpty();
    assertThat(read(old)).contains("lost write");
  }

  @Test
  void aReadThatOverlapsAWriteMayReturnEither() {
    Write old = acknowledged(NODE);
    long began = history.tick();
    Write newer = acknowledged(NODE);
    assertThat(read(began, old.value, 0)).isEmpty();
    assertThat(read(began, newer.value, 0)).isEmpty();
  }

  @Test
  void aPowerCutMayUndoOnlyWhatNoFlushCovers() {
    Write oldest = acknowledged(NODE);
    Write flushed = acknowledged(NODE);
    Runnable flush = history.beginFlush();
    Write later = acknowledged(NODE);
    flush.run();
    history.powerCut();
    assertThat(read(later)).isEmpty();
    assertThat(read(flushed)).isEmpty();
    assertThat(read(oldest)).contains("lost write");
  }

  @Test
  void aFailedWriteMayBeThereUntilItIsWrittenAgain() {
    acknowledged(NODE);
    Write failed = history.begin(0, 1, false, NODE);
    history.failed(failed);
    assertThat(read(failed)).isEmpty();
    acknowledged(OTHER);
    assertThat(read(failed)).contains("lost write");
  }

  @Test
  void aClientMovesOnlyAfterTheFenceAndReadsThenAgree() {
    Write old = acknowledged(NODE);
    Write unanswered = history.begin(0, 1, false, NODE);
    assertThat(history.isFree(0, 1, OTHER)).isFalse();
    assertThat(read(old)).isEmpty();
    assertThat(read(unanswered)).isEmpty();
    history.fenced(unanswered, OTHER);
    assertThat(history.isFree(0, 1, OTHER)).isTrue();
    assertThat(read(old)).isEmpty();
    assertThat(read(unanswered)).contains("reads disagree");
  }

  @Test
  void theRightWriteInTheWrongPlaceIsWrongData() {
    assertThat(read(history.tick(), acknowledged(NODE).value, 1)).contains("wrong data");
  }

  private Write acknowledged(String export) {
    Write write = history.begin(0, 1, false, export);
    history.acknowledged(write, false);
    return write;
  }

  private Optional<String> read(Write found) {
    return read(history.tick(), found.value, 0);
  }

  private Optional<String> read(long began, long value, int meantForSector) {
    ByteBuf data = Unpooled.buffer();
    Stamps.fill(data, value, meantForSector, 1);
    history.read(OTHER, began, 0, data.nioBuffer());
    return timeline.finding().map(Timeline.Finding::kind);
  }
}
