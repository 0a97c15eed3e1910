package dev.craid.lock;

import static dev.craid.lock.state.LockMode.EX;
import static dev.craid.lock.state.LockMode.PW;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.lock.state.LockMode;
import dev.craid.lock.state.LockRequest;
import dev.craid.lock.state.ResourceState;
import dev.craid.lock.state.ValueBlock;
import java.util.ArrayList;
import java.util.List;
import net.jqwik.api.Arbitraries;
import net.jqwik.api.Arbitrary;
import net.jqwik.api.Combinators;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.Provide;

/** Random histories of one resource, checked after every step. */
class ResourcePropertyTest {
  enum Action {
    CONVERT,
    TRY,
    ACQUIRE,
    CANCEL,
    UNLOCK,
    PURGE
  }

  record Step(Action action, long owner, LockMode mode, byte value) {}

  record Change(ResourceState before, Step step, ResourceState after) {}

  @Provide
  Arbitrary<List<Change>> histories() {
    return Combinators.combine(
            Arbitraries.of(Action.class),
            Arbitraries.longs().between(1, 5),
            Arbitraries.of(LockMode.class),
            Arbitraries.bytes())
        .as(Step::new)
        .list()
        .ofMinSize(20)
        .ofMaxSize(60)
        .map(ResourcePropertyTest::play);
  }

  @Property(seed = "1", tries = 200)
  void grantedModesNeverConflict(@ForAll("histories") List<Change> history) {
    for (Change change : history) {
      var modes = new ArrayList<>(change.after().granted().values());
      while (!modes.isEmpty()) {
        assertThat(modes).allMatch(modes.removeFirst()::isCompatibleWith);
      }
    }
  }

  @Property(seed = "2", tries = 200)
  void theFirstInLineIsAlwaysBlockedBySomeone(@ForAll("histories") List<Change> history) {
    for (Change change : history) {
      ResourceState state = change.after();
      List<LockRequest> line = state.converting().isEmpty() ? state.waiting() : state.converting();
      if (!line.isEmpty()) {
        assertThat(state.owners()).anyMatch(o -> state.blockedBy(o).contains(line.getFirst()));
      }
    }
  }

  @Property(seed = "3", tries = 200)
  void everyRequestIsGrantedOnceThoseWhoDoNotWaitLetGo(@ForAll("histories") List<Change> history) {
    for (Change change : history) {
      ResourceState state = change.after();
      for (int round = 0; round < change.after().owners().size(); round++) {
        for (long owner : state.owners()) {
          state = state.requestedBy(owner) == null ? state.unlock(owner, null) : state;
        }
      }
      assertThat(state.owners()).isEmpty();
    }
  }

  @Property(seed = "4", tries = 200)
  void bystandersGetOnlyWhatTheyAskedForAndAreWoken(@ForAll("histories") List<Change> history) {
    for (Change change : history) {
      ResourceState before = change.before();
      ResourceState after = change.after();
      for (long owner : before.owners()) {
        if (owner != change.step().owner() && after.grantedTo(owner) != before.grantedTo(owner)) {
          assertThat(after.grantedTo(owner)).isNotNull().isEqualTo(before.requestedBy(owner));
          assertThat(after.ownersToWake(before)).contains(owner);
        }
      }
    }
  }

  @Property(seed = "5", tries = 200)
  void onlyAWriterChangesTheValue(@ForAll("histories") List<Change> history) {
    for (Change change : history) {
      if (!change.after().value().equals(change.before().value())) {
        assertThat(change.before().grantedTo(change.step().owner())).isIn(PW, EX);
      }
    }
  }

  @Property(seed = "6", tries = 200)
  void everyStateSurvivesItsEncoding(@ForAll("histories") List<Change> history) throws Exception {
    for (Change change : history) {
      assertThat(Format.decodeResource("/r", Format.encode(change.after())))
          .isEqualTo(change.after());
    }
  }

  private static List<Change> play(List<Step> steps) {
    var history = new ArrayList<Change>();
    ResourceState state = ResourceState.EMPTY;
    for (Step step : steps) {
      ResourceState next = apply(state, step, history.size());
      history.add(new Change(state, step, next));
      state = next;
    }
    return history;
  }

  private static ResourceState apply(ResourceState state, Step step, long ticket) {
    var request = new LockRequest(step.owner(), step.mode(), ticket);
    ValueBlock value = ValueBlock.of(new byte[] {step.value()});
    return switch (step.action()) {
      case CONVERT, TRY, ACQUIRE -> {
        if (state.requestedBy(step.owner()) != null) {
          yield state;
        }
        yield step.action() == Action.ACQUIRE && state.grantedTo(step.owner()) == null
            ? state.acquire(request, false).state()
            : state.convert(request, step.action() == Action.TRY, value).state();
      }
      case CANCEL -> state.cancel(step.owner());
      case UNLOCK -> state.unlock(step.owner(), value);
      case PURGE -> state.purge(step.owner());
    };
  }
}
