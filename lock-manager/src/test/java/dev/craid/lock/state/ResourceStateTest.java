package dev.craid.lock.state;

import static dev.craid.lock.state.LockMode.CR;
import static dev.craid.lock.state.LockMode.EX;
import static dev.craid.lock.state.LockMode.NL;
import static dev.craid.lock.state.LockMode.PR;
import static dev.craid.lock.state.LockMode.PW;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.lock.state.Transition.Outcome;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ResourceStateTest {
  private static final long A = 1;
  private static final long B = 2;
  private static final long C = 3;
  private static final ValueBlock NEW = ValueBlock.of(new byte[] {7});

  private ResourceState state = ResourceState.EMPTY;

  @ParameterizedTest
  @CsvSource({"NL,yyyyyy", "CR,yyyyy-", "CW,yyy---", "PR,yy-y--", "PW,yy----", "EX,y-----"})
  void grantsByDlmsCompatibilityTable(LockMode held, String row) {
    convert(A, held);
    var answers = new StringBuilder();
    for (LockMode wanted : LockMode.values()) {
      Outcome outcome = state.convert(new LockRequest(B, wanted, 0), true, null).outcome();
      answers.append(outcome == Outcome.GRANTED ? 'y' : '-');
    }
    assertThat(answers).hasToString(row);
  }

  @ParameterizedTest
  @CsvSource({"NL,RRRRRR", "CR,-RRRRR", "CW,--RRRR", "PR,---RRR", "PW,WWWWWR", "EX,WWWWWW"})
  void movesValuesByDlmsTable(LockMode held, String row) {
    convert(A, held);
    var answers = new StringBuilder();
    for (LockMode wanted : LockMode.values()) {
      if (state.convert(new LockRequest(A, wanted, 0), false, NEW).state().value().equals(NEW)) {
        answers.append('W');
      } else if (!held.readsValueGoingTo(wanted)) {
        answers.append('-');
      }
      if (held.readsValueGoingTo(wanted)) {
        answers.append('R');
      }
    }
    assertThat(answers).hasToString(row);
  }

  @ParameterizedTest
  @CsvSource({"NL,false", "CR,false", "CW,false", "PR,false", "PW,true", "EX,true"})
  void onlyAWriterStoresAtUnlockOrInvalidatesAtPurge(LockMode held, boolean writer) {
    convert(A, held);
    assertThat(state.unlock(A, NEW).value()).isEqualTo(writer ? NEW : ValueBlock.ZERO);
    assertThat(state.purge(A).value().valid()).isEqualTo(!writer);
  }

  @Test
  void anInvalidValueKeepsItsBytesUntilTheNextStore() {
    convert(A, PW);
    state = state.convert(new LockRequest(A, PW, 0), false, NEW).state().purge(A);
    convert(B, EX);
    convert(B, PW);
    assertThat(state.value()).isEqualTo(NEW.invalidated());
    assertThat(state.unlock(B, NEW).value()).isEqualTo(NEW);
  }

  @Test
  void aConversionThatFitsOvertakesButANewRequestDoesNot() {
    convert(A, PR);
    assertThat(convert(B, EX)).isEqualTo(Outcome.QUEUED);
    assertThat(state.acquire(new LockRequest(C, PR, 0), false).outcome()).isEqualTo(Outcome.QUEUED);
    assertThat(state.acquire(new LockRequest(C, PR, 0), true).outcome())
        .isEqualTo(Outcome.WOULD_BLOCK);
    assertThat(state.acquire(new LockRequest(C, NL, 0), true).outcome()).isEqualTo(Outcome.GRANTED);
    assertThat(convert(C, PR)).isEqualTo(Outcome.GRANTED);
  }

  @Test
  void queuedConversionsAreGrantedInOrderAndBeforeNewRequests() {
    convert(A, EX);
    state = state.acquire(new LockRequest(4, CR, 0), false).state();
    convert(B, PW);
    convert(C, CR);
    convert(A, PR);
    assertThat(state.granted()).isEqualTo(Map.of(A, PR, B, NL, C, NL));
    state = state.cancel(B);
    assertThat(state.granted()).isEqualTo(Map.of(A, PR, B, NL, C, CR, 4L, CR));
  }

  @Test
  void twoReadersThatBothWantExDeadlock() {
    convert(A, CR);
    convert(B, CR);
    assertThat(convert(A, EX)).isEqualTo(Outcome.QUEUED);
    ResourceState before = state;
    assertThat(convert(B, EX)).isEqualTo(Outcome.DEADLOCK);
    assertThat(state).isEqualTo(before);
    assertThat(state.grantedTo(A)).isEqualTo(CR);
  }

  @Test
  void aReleaseWakesOnlyTheNextInLine() {
    convert(A, EX);
    convert(B, EX);
    convert(C, EX);
    ResourceState before = state;
    convert(A, NL);
    assertThat(state.ownersToWake(before)).containsExactly(B);
  }

  private Outcome convert(long owner, LockMode mode) {
    Transition transition = state.convert(new LockRequest(owner, mode, 0), false, null);
    state = transition.state();
    return transition.outcome();
  }
}
