package dev.craid.cli;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Message;
import com.google.protobuf.TextFormat;
import com.google.protobuf.util.JsonFormat;
import dev.craid.cli.output.ProgressBar;
import dev.craid.node.Listeners;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.Event;
import dev.craid.proto.NodeStatus;
import dev.craid.testing.Slow;
import dev.craid.tools.scratch.FreePorts;
import io.grpc.Status;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

@Slow
class ClientCommandsTest {
  private static final String BUSY =
      """
      name: "vm0" level: "raid1" size_bytes: 1073741824
      state: ARRAY_STATE_ACTIVE health: ARRAY_HEALTH_DEGRADED
      members { number: 0 role: 0 state: MEMBER_STATE_IN_SYNC address: "/a\\033.img" }
      members { number: 2 role: 1 state: MEMBER_STATE_REBUILDING address: "/c.img" write_mostly: true }
      nodes { name: "a" slot: 0 state: NODE_STATE_LIVE dirty_chunks: 7 }
      syncs { action: SYNC_ACTION_RECOVER node: "a" done_bytes: 268435456 total_bytes: 1073741824
              bytes_per_second: 10485760 seconds_left: 77 }
      syncs { action: SYNC_ACTION_RESYNC pending: true }
      """;

  private record ClientResult(int status, String out, String err) {}

  @AutoClose private final FakeAdmin node = new FakeAdmin();

  ClientCommandsTest() throws IOException {}

  private static ClientResult run(String... arguments) {
    var out = new StringWriter();
    var err = new StringWriter();
    int status = Craid.run(new PrintWriter(out), new PrintWriter(err), arguments);
    return new ClientResult(status, out.toString(), err.toString());
  }

  private ClientResult craid(String command) {
    return run((command + " --admin=" + node.address()).split(" "));
  }

  private static Array array(String text) throws IOException {
    return TextFormat.parse(text, Array.class);
  }

  private static void assertRefused(ClientResult result, int status, String text) {
    assertThat(result.err()).hasLineCount(1).startsWith("craid: ").contains(text);
    assertThat(result.status()).isEqualTo(status);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          assemble /dev/md/v | Assemble array: "v"
          stop v | Stop array: "v"
          locks v | ListLocks array: "v"
          fail v /a | FailMember array: "v" member: "/a"
          remove v /a | RemoveMember array: "v" member: "/a"
          re-add v /a | ReAddMember array: "v" member: "/a"
          rebuild v /a | RebuildMember array: "v" member: "/a"
          add v /a --force | AddMember array: "v" member: "/a" force: true
          replace v /a | ReplaceMember array: "v" member: "/a"
          replace v /a --with /b | ReplaceMember array: "v" member: "/a" with: "/b"
          write-mostly v /a | SetWriteMostly array: "v" member: "/a" write_mostly: true
          write-mostly v /a --off | SetWriteMostly array: "v" member: "/a"
          check v | SetSyncAction array: "v" action: SYNC_ACTION_CHECK
          repair v | SetSyncAction array: "v" action: SYNC_ACTION_REPAIR
          sync-action v frozen | SetSyncAction array: "v" action: SYNC_ACTION_FROZEN
          tune v --sync-speed-max=0 -d 1m | Tune array: "v" sync_max_bytes_per_second: 0 bitmap_delay_seconds: 60
          tune v --sync-speed-min 1M/s | Tune array: "v" sync_min_bytes_per_second: 1048576
          grow v --size=max --assume-clean | Grow array: "v" member_size_bytes: 0 assume_clean: true
          grow v --size=4 --force | Grow array: "v" member_size_bytes: 4096 force: true
          grow v -n3 --add /a /b | GetArray array: "v"; AddMember array: "v" member: "/a"; AddMember array: "v" member: "/b"; Grow array: "v" raid_devices: 3
          grow v --bitmap=clustered --nodes=8 | Grow array: "v" bitmap { kind: BITMAP_KIND_CLUSTERED slots: 8 }
          fence-ack n | AcknowledgeFence node: "n"
          events --no-follow | WatchEvents past_only: true
          """)
  void eachCommandMakesItsCalls(String command, String calls) {
    ClientResult result = craid(command);

    assertThat(result.err()).isEmpty();
    assertThat(result.status()).isZero();
    var printer = TextFormat.printer().emittingSingleLine(true);
    assertThat(
            node.calls.stream()
                .map(
                    call ->
                        call.method()
                            + " "
                            + printer.printToString((Message) call.request()).strip())
                .collect(Collectors.joining("; ")))
        .isEqualTo(calls);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          stauts | did you mean status?
          fail v | MEMBER
          status --jsno | --jsno
          sync-action v melt | idle, frozen
          tune v | give --sync-speed-min
          tune v --delay=1500ms | whole seconds
          grow v | exactly one
          grow v --size=1G -n 3 | exactly one
          grow v --size=0 | cannot be 0
          grow v --size=big | not a size
          grow v --raid-devices=-1 --add /a | at least 1
          grow v --bitmap=clustered --nodes=0 | at least 1
          grow v --bitmap=internal --nodes=2 | --bitmap=clustered
          grow v --nodes=8 | list its members
          """)
  void badUsageIsOneLineAndSendsNothing(String command, String text) {
    assertRefused(craid(command), 2, text);
    assertThat(node.calls).isEmpty();
  }

  @Test
  void everyCommandHasHelpWithItsOwnExample() {
    assertThat(checkHelpBelow("")).contains("demo", "status", "grow", "dm message");
  }

  private static List<String> checkHelpBelow(String parent) {
    var checked = new ArrayList<String>();
    for (String line : run((parent + "--help").split(" ")).out().lines().toList()) {
      if (line.matches(" {2}[a-z][a-z-]+ {2,}.*") && !line.startsWith("  help")) {
        String command = parent + line.strip().split(" ", 2)[0];
        assertThat(run((command + " --help").split(" ")).out())
            .containsSubsequence("Example:", "craid " + command);
        checked.add(command);
        checked.addAll(checkHelpBelow(command + " "));
      }
    }
    return checked;
  }

  @Test
  void statusShowsMembersNodesSyncsAndForWhomRecoveryWaits() throws IOException {
    Array array = array(BUSY + "nodes { name: 'b' slot: 1 state: NODE_STATE_AWAITING_FENCE }");
    var status = NodeStatus.newBuilder().setNode("a").setLeaseValid(true).addArrays(array).build();
    node.reply("GetStatus", status);

    assertThat(craid("status").out())
        .isEqualTo(
            """
            Node a: lease valid

            vm0: raid1, 1 GiB, active, degraded
              recovery waits until node b is fenced; if you know that it is off, run 'craid fence-ack b'
              recovery on a: 25.0% of 1 GiB, 10 MiB/s, 1m17s left
              resync: pending

              NUMBER  ROLE  STATE                     MEMBER
              0       0     in-sync                   /a\\x1b.img
              2       1     rebuilding, write-mostly  /c.img

              NODE  SLOT  STATE           DIRTY CHUNKS
              a     0     live            7
              b     1     awaiting-fence  0
            """);
    var parsed = NodeStatus.newBuilder();
    JsonFormat.parser().merge(craid("status --json").out(), parsed);
    assertThat(parsed.build()).isEqualTo(status);
  }

  @ParameterizedTest
  @CsvSource({"ARRAY_HEALTH_OPTIMAL,0", "ARRAY_HEALTH_DEGRADED,1", "ARRAY_HEALTH_UNUSABLE,2"})
  void detailTestExitsAsMdadmDoes(ArrayHealth health, int status) {
    node.reply("GetArray", Array.newBuilder().setHealth(health).build());

    assertThat(craid("detail v --test").status()).isEqualTo(status);
    assertThat(craid("detail v").status()).isZero();
  }

  @Test
  void aRefusalIsPassedOnAsOneHarmlessLine() {
    node.answer(
        "GetArray",
        out -> out.onError(Status.UNAVAILABLE.withDescription("no\n\033[2J").asException()));

    assertThat(craid("detail v")).isEqualTo(new ClientResult(1, "", "craid: no\\n\\x1b[2J\n"));
    assertThat(craid("detail v --test").status()).isEqualTo(4);
  }

  @Test
  void anAbsentOrSilentNodeIsNamed() throws IOException {
    String nobody = Listeners.text(FreePorts.take());
    node.answer("FailMember", _ -> {});

    assertRefused(run("status", "--admin", nobody), 1, "no node listens at " + nobody);
    assertRefused(craid("fail v /a --timeout=200ms"), 1, "the change may still be made");
  }

  @Test
  void waitReportsProgressOnceAndTimesOut() throws IOException {
    Array busy = array(BUSY);
    node.reply("Wait", busy, busy);
    node.reply(
        "GetArray", array("name: 'vm0' state: ARRAY_STATE_ACTIVE health: ARRAY_HEALTH_OPTIMAL"));

    assertThat(craid("wait vm0").out().lines())
        .containsExactly(
            "recovery on a: 25.0% of 1 GiB, 10 MiB/s, 1m17s left", "vm0 is active, optimal");
    node.answer("Wait", out -> out.onNext(busy));
    assertRefused(craid("wait vm0 --timeout=1s"), 1, "not finished after 1s");
  }

  @Test
  void aTerminalGetsABar() throws IOException {
    var screen = new StringWriter();
    try (var progress = new ProgressBar(new PrintWriter(screen), true)) {
      progress.show(array(BUSY));
    }
    assertThat(screen.toString())
        .contains("[=====               ] recovery on a: 25.0%")
        .doesNotContain("\n");
  }

  @Test
  void checkWaitReportsOnlyItsOwnFinishedScrub() throws IOException {
    String scrub =
        "scrub { id: %d action: SYNC_ACTION_CHECK state: SCRUB_STATE_%s mismatch_sectors: 8"
            + " mismatches { offset_bytes: 8192 length_bytes: 4096 } }";
    node.reply("SetSyncAction", array(scrub.formatted(5, "RUNNING")));

    node.reply("GetArray", array(scrub.formatted(5, "FINISHED")));
    assertThat(craid("check v --wait").out())
        .contains("8 mismatched sectors", "offset 8192, length 4096");
    node.reply("GetArray", array(scrub.formatted(5, "ABORTED")));
    assertRefused(craid("check v --wait"), 1, "cut short");
    node.reply("GetArray", array(scrub.formatted(6, "FINISHED")));
    assertRefused(craid("check v --wait"), 1, "later scrub");
  }

  @Test
  void aFailedGrowNamesTheDisksThatItAdded() {
    node.answer("Grow", out -> out.onError(Status.ABORTED.withDescription("no").asException()));

    assertRefused(craid("grow v -n 3 --add /c"), 1, "still in the array: /c");
  }

  @Test
  void eventsAreOneLineEach() {
    var event =
        Event.newBuilder().setName("Fail").setArray("v").setMember("/a").setText("x\ny").build();
    node.reply("WatchEvents", event, event);

    assertThat(craid("events").out())
        .isEqualTo("1970-01-01T00:00:00Z Fail v member=/a: x\\ny\n".repeat(2));
    assertThat(craid("events --json").out()).hasLineCount(2);
  }
}
