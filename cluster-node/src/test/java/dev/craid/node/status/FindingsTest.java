package dev.craid.node.status;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.TextFormat;
import dev.craid.node.status.Finding.Severity;
import dev.craid.proto.Array;
import dev.craid.proto.NodeState;
import dev.craid.proto.NodeStatus;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class FindingsTest {
  private static final String HEALTHY =
      """
      name: "vm" state: ARRAY_STATE_ACTIVE health: ARRAY_HEALTH_OPTIMAL raid_devices: 2
      members { state: MEMBER_STATE_IN_SYNC }
      """;

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          frozen: true | SAFE | ''
          syncs { action: SYNC_ACTION_CHECK } | SAFE | ''
          scrub { action: SYNC_ACTION_REPAIR mismatch_sectors: 8 } | SAFE | ''
          scrub { action: SYNC_ACTION_CHECK mismatch_sectors: 8 } | ACT | craid repair vm
          syncs { action: SYNC_ACTION_RESYNC pending: true } | BUSY | ''
          syncs { action: SYNC_ACTION_RESYNC } frozen: true | ACT | craid sync-action vm idle
          nodes { name: "b" state: NODE_STATE_AWAITING_FENCE } | ACT | craid fence-ack b
          health: ARRAY_HEALTH_DEGRADED | ACT | craid add vm MEMBER
          health: ARRAY_HEALTH_DEGRADED members { state: MEMBER_STATE_REBUILDING } | BUSY | ''
          health: ARRAY_HEALTH_DEGRADED members { state: MEMBER_STATE_FAULTY address: "/b" } \
            | ACT | craid re-add vm /b
          state: ARRAY_STATE_JOINING | DOWN | ''
          state: ARRAY_STATE_REFUSED | DOWN | craid assemble vm
          state: ARRAY_STATE_STOPPED | IDLE | craid assemble vm
          state: ARRAY_STATE_STANDBY | ACT | ''
          """)
  void eachStateHasItsNextStep(String change, Severity level, String command) throws IOException {
    assertThat(Findings.of(node(array(change)).build()))
        .singleElement()
        .extracting(Finding::level, Finding::command)
        .containsExactly(level, command);
  }

  @Test
  void theWorstComesFirstAndAHealthyArrayHidesNothing() throws IOException {
    NodeStatus.Builder node =
        node(
            array(""), array("state: ARRAY_STATE_STOPPED"), array("health: ARRAY_HEALTH_DEGRADED"));

    assertThat(Findings.of(node.setLeaseValid(false).build()))
        .extracting(Finding::level)
        .containsExactly(Severity.DOWN, Severity.ACT, Severity.IDLE);
  }

  @Test
  void badBlocksAndAStalledSyncAreNeverCalledSafe() throws IOException {
    Finding lost =
        Findings.of(
                node(array("lost_bytes: 512 lost_ranges { offset_bytes: 4096 length_bytes: 512 }"))
                    .build())
            .getFirst();
    assertThat(lost.level()).isEqualTo(Severity.DOWN);
    assertThat(lost.advice()).contains("bytes 4096 to 4607");
    assertThat(Findings.of(node(array("members { bad_sectors: 8 }")).build()).getFirst().command())
        .startsWith("craid repair");
    assertThat(
            Findings.of(node(array("syncs { stall_reason: 'a list is full' }")).build())
                .getFirst()
                .advice())
        .contains("a list is full");
  }

  @Test
  void anOpenWriteHoleIsNeverCalledWhole() throws IOException {
    assertThat(
            Findings.of(node(array("health: ARRAY_HEALTH_DEGRADED write_hole_open: true")).build()))
        .noneMatch(finding -> finding.advice().contains("All data is there"))
        .extracting(Finding::level)
        .containsExactly(Severity.DOWN, Severity.ACT);
  }

  @Test
  void aNodeWithoutArraysDoesNotClaimSafety() {
    assertThat(Findings.of(node().build()))
        .extracting(Finding::level)
        .containsExactly(Severity.IDLE);
  }

  @Test
  void aPastedCommandKeepsANameAsOneArgument() throws Exception {
    String name = "-it's $(echo) `echo` \"a\"; echo *";
    Array.Builder array = array("");
    array.addNodesBuilder().setName(name).setState(NodeState.NODE_STATE_AWAITING_FENCE);
    String command = Findings.of(node(array).build()).getFirst().command();

    Process shell =
        new ProcessBuilder("sh", "-c", "craid() { printf '%s\\n' \"$@\"; }; " + command).start();

    assertThat(new String(shell.getInputStream().readAllBytes(), StandardCharsets.UTF_8).lines())
        .containsExactly("fence-ack", "--", name);
  }

  private static Array.Builder array(String change) throws IOException {
    return TextFormat.parse(HEALTHY, Array.class).toBuilder()
        .mergeFrom(TextFormat.parse(change, Array.class));
  }

  private static NodeStatus.Builder node(Array.Builder... arrays) {
    NodeStatus.Builder node = NodeStatus.newBuilder().setLeaseValid(true);
    List.of(arrays).forEach(node::addArrays);
    return node;
  }
}
