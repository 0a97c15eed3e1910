package dev.craid.cluster.protocol;

import static dev.craid.cluster.protocol.BusThread.Role.JOIN;
import static dev.craid.cluster.protocol.BusThread.Role.SEND;
import static dev.craid.cluster.protocol.BusThread.Role.SEND_TWICE;
import static dev.craid.cluster.protocol.BusWorld.MoveKind.DIE;
import static dev.craid.cluster.protocol.BusWorld.MoveKind.LEAVE;
import static dev.craid.cluster.protocol.BusWorld.MoveKind.TIME_OUT;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.cluster.protocol.BusThread.Role;
import dev.craid.cluster.protocol.BusWorld.BusScenario;
import dev.craid.cluster.protocol.BusWorld.MoveKind;
import dev.craid.testing.Slow;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.condition.EnabledIfSystemProperty;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Every interleaving of the real {@link MessageBus} over the real lock transitions: no deadlock or
 * livelock, no incompatible grants, and each completed broadcast handled once, in one order, by
 * every live node. A dead node's locks are purged one resource at a time, in any order.
 */
@Slow
class MessageBusModelTest {
  private static final List<Role> IDLE = List.of();
  private static final BusScenario COMPETING =
      scenario(List.of(List.of(SEND), List.of(SEND), IDLE), 1, DIE);

  static List<BusScenario> quick() {
    return List.of(
        scenario(List.of(List.of(SEND), List.of(SEND), List.of(JOIN)), 1, DIE),
        scenario(List.of(List.of(SEND_TWICE), List.of(SEND), IDLE), 1, DIE),
        scenario(List.of(List.of(SEND), List.of(SEND), IDLE), 1, LEAVE, TIME_OUT),
        scenario(List.of(List.of(SEND, SEND), List.of(SEND), IDLE), 0, TIME_OUT));
  }

  static List<BusScenario> large() {
    return List.of(
        scenario(List.of(List.of(SEND), List.of(SEND), List.of(JOIN)), 2, DIE, TIME_OUT),
        scenario(List.of(List.of(SEND, SEND), List.of(SEND_TWICE), List.of(JOIN)), 1, DIE),
        scenario(List.of(List.of(SEND), List.of(SEND), IDLE, List.of(JOIN)), 1, DIE));
  }

  @ParameterizedTest
  @MethodSource("quick")
  void everyInterleavingIsSafeAndEnds(BusScenario scenario) {
    int states = BusSearch.explore(scenario);
    System.out.println(states + " states: " + scenario);
    assertThat(states).as("a search that ends early proves nothing").isGreaterThan(1000);
  }

  @ParameterizedTest
  @MethodSource("large")
  @EnabledIfSystemProperty(named = "craid.long", matches = "true")
  @Timeout(value = 15, unit = TimeUnit.MINUTES)
  void soIsEveryInterleavingOfLargerScenarios(BusScenario scenario) {
    everyInterleavingIsSafeAndEnds(scenario);
  }

  @Test
  void theOldHandshakeDeadlocksWithThreeNodesButNotWithTwo() {
    BusScenario two = scenario(List.of(List.of(SEND), IDLE), 0);
    BusScenario three = scenario(List.of(List.of(SEND), IDLE, IDLE), 0);

    assertThat(BusSearch.explore(two.with(BusFlaw.OLD_HANDSHAKE))).isPositive();
    assertThatThrownBy(() -> BusSearch.explore(three.with(BusFlaw.OLD_HANDSHAKE)))
        .hasMessageStartingWith("deadlock");
  }

  @ParameterizedTest
  @CsvSource({
    "NO_HANDSHAKE, livelock",
    "NO_ACK_FALLBACK, refused ack EX",
    "NO_MESSAGE_FALLBACK, refused message PR",
    "NO_SEQUENCE_NUMBERS, message handled twice",
    "NO_RECEIVING_MUTEX, two requests at once",
    "NO_WAIT_FOR_ACKNOWLEDGEMENTS, message missed",
    "GRANTS_EVERYTHING, incompatible grants"
  })
  void theSearchFindsEachFlaw(BusFlaw flaw, String finding) {
    assertThatThrownBy(() -> BusSearch.explore(COMPETING.with(flaw)))
        .isInstanceOf(AssertionError.class)
        .hasMessageStartingWith(finding);
  }

  private static BusScenario scenario(List<List<Role>> nodes, int departures, MoveKind... faults) {
    return new BusScenario(nodes, List.of(faults), departures, BusFlaw.NONE);
  }
}
