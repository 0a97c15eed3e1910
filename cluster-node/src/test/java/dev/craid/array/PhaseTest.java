package dev.craid.array;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import org.junit.jupiter.api.Test;

class PhaseTest {
  @Test
  void anIllegalTransitionNamesBothPhases() {
    var active = new Phase.Active(null, null);

    assertThatThrownBy(() -> new Phase.Outside("starting").then(active))
        .hasMessageContainingAll("Outside", "Active");
    assertThatThrownBy(() -> active.then(new Phase.Refused("why")))
        .hasMessageContainingAll("Active", "Refused");
    assertThatThrownBy(() -> new Phase.Stopped("stopped").then(new Phase.Outside("again")))
        .hasMessageContainingAll("Stopped", "Outside");
  }
}
