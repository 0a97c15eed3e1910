package dev.craid.cli;

import static dev.craid.cli.Ran.craid;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.protobuf.TextFormat;
import dev.craid.proto.Array;
import dev.craid.proto.Event;
import dev.craid.proto.MemberRequest;
import dev.craid.proto.NodeStatus;
import dev.craid.proto.Sync;
import dev.craid.proto.TuneRequest;
import dev.craid.testing.Programs;
import io.grpc.Status;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** mdadm's and dmsetup's ways, against a node that answers as it is told. */
class FamiliarCommandsTest {
  private static final String REPLACING =
      """
      name: "0" level: "raid10" layout: "o2" chunk_bytes: 524288 size_bytes: 32505856
      raid_devices: 3 state: ARRAY_STATE_ACTIVE health: ARRAY_HEALTH_DEGRADED
      members { number: 0 role: 0 state: MEMBER_STATE_IN_SYNC address: "/d/a"
                data_offset_bytes: 1048576 }
      members { number: 3 role: 0 state: MEMBER_STATE_REPLACEMENT address: "/d/d" }
      members { number: 1 role: 1 state: MEMBER_STATE_IN_SYNC address: "/d/b" }
      members { number: 4 state: MEMBER_STATE_SPARE address: "/d/e" }
      members { number: 7 state: MEMBER_STATE_FAULTY address: "/d/c" uuid: "U" }
      syncs { action: SYNC_ACTION_RECOVER done_bytes: 8126464 total_bytes: 32505856
              bytes_per_second: 655360 seconds_left: 95 }
      scrub { action: SYNC_ACTION_CHECK mismatch_sectors: 8 } scrub_interval_seconds: 604800
      """;

  @TempDir Path dir;
  @AutoClose private final FakeAdmin node = new FakeAdmin();
  private final Array array = TextFormat.parse(REPLACING, Array.class);

  FamiliarCommandsTest() throws IOException {
    node.reply("GetArray", array);
    node.reply("GetStatus", NodeStatus.newBuilder().addArrays(array).build());
  }

  private Ran call(String line) {
    return craid((line + " --admin=" + node.address()).split(" "));
  }

  private List<String> methods() {
    return node.calls.stream().map(FakeAdmin.Call::method).toList();
  }

  @Test
  void operationsRunInOrderAndEndAtTheFirstFailure() {
    var _ = call("/dev/md0 --fail /a --remove failed --add /b").ok();
    assertThat(methods()).containsExactly("FailMember", "GetArray", "RemoveMember", "AddMember");
    assertThat(node.calls.get(2).request())
        .isEqualTo(MemberRequest.newBuilder().setArray("0").setMember("U").build());

    node.calls.clear();
    node.answer(
        "FailMember",
        out -> out.onError(Status.FAILED_PRECONDITION.withDescription("last copy").asException()));
    call("v --fail /a --remove /a").refused("last copy");
    assertThat(methods()).containsExactly("FailMember");
  }

  @Test
  void anOptionThatCraidLacksIsNamedInEitherSpellingAndNothingIsSent() {
    call("v --fail /a --failfast /b").refused("mdadm's --failfast");
    call("detail v --brief").refused("mdadm's --brief is not supported by craid detail");
    craid("create", "v", "-l1", "-e0.90", "a", "b").refused("metadata 0.90");
    call("dm remove v").refused("only create, table, status, message");
    call("fail v /a /b").refused("'/b' is one argument too many");
    assertThat(node.calls).isEmpty();
    assertThat(call("-Dt v").status()).isEqualTo(1);
  }

  @Test
  void mdstatAndDmStatusShowASyncInProgress() {
    assertThat(call("mdstat").ok().lines())
        .containsExactly(
            "Personalities : [raid0] [raid1] [raid10] [raid6] [raid5] [raid4] ",
            "md0 : active raid10 c[7](F) e[4](S) d[3](R) b[1] a[0]",
            "      31744 blocks super 1.2 512K chunks 2 offset-copies [3/2] [UU_]",
            "      [=====>...............]  recovery = 25.0% (7936/31744) finish=1.5min speed=640K/sec",
            "      ",
            "unused devices: <none>");
    assertThat(call("dm status").ok())
        .isEqualTo("0: 0 63488 raid raid10_offset 3 AAD 15872/63488 recover 8 2048 -\n");

    Array pending = array.toBuilder().setSyncs(0, Sync.newBuilder().setPending(true)).build();
    node.reply("GetStatus", NodeStatus.newBuilder().addArrays(pending).build());
    assertThat(call("mdstat").ok()).contains("\n      \tresync=PENDING\n");
  }

  @Test
  void scrubsAreScheduledAndShown() {
    var _ = call("tune v --scrub-every=2weeks").ok() + call("tune v --scrub-every=off").ok();
    var tune = TuneRequest.newBuilder().setArray("v");
    assertThat(node.calls.stream().map(FakeAdmin.Call::request))
        .containsExactly(
            tune.setScrubIntervalSeconds(1_209_600).build(),
            tune.setScrubIntervalSeconds(0).build());
    assertThat(call("detail v").ok()).contains("Scrub Every : 7d");
  }

  @Test
  void theProgramGetsThePresentAndNewEventsAsPlainArguments() throws IOException {
    Event old = Event.newBuilder().setName("NewArray").setArray("0").build();
    Event fail = old.toBuilder().setName("Fail").setMember("a b; $(touch x)").setText("t").build();
    var calls = new AtomicInteger();
    node.answer(
        "WatchEvents",
        out -> {
          (calls.getAndIncrement() == 0 ? List.of(old) : List.of(old, fail)).forEach(out::onNext);
          out.onCompleted();
        });
    Path program =
        script("printf '%s|' \"$@\" >> \"$0.log\"; echo \"$CRAID_EVENT_TEXT\" >> \"$0.log\"");

    var _ = call("--monitor --scan --test --program " + program).ok();

    assertThat(Files.readAllLines(dir.resolve("alert.log")))
        .containsExactly(
            "TestMessage|/dev/md/0|active, degraded",
            "DegradedArray|/dev/md/0|active, degraded",
            "Fail|/dev/md/0|a b; $(touch x)|t");
  }

  @Test
  void aProgramThatHangsIsKilledAndTheNextEventStillRunsIt() throws IOException {
    Ran ran = call("events -1 -t --program-timeout=200ms --program " + script("exec sleep 100"));

    assertThat(ran.status()).isEqualTo(1);
    assertThat(ran.err())
        .containsSubsequence("killed after 200 ms on TestMessage", "on DegradedArray");
    await()
        .until(
            () ->
                ProcessHandle.current()
                    .children()
                    .noneMatch(
                        child -> child.info().commandLine().orElse("").endsWith("sleep 100")));
    call("events --program " + dir.resolve("none")).refused("is not a program");
  }

  @Test
  void bashCompletesCommandsAndOptions() throws IOException {
    Path script = Files.writeString(dir.resolve("completion"), craid("completion").ok());
    String complete =
        "source \"$0\"; COMP_WORDS=(craid \"$@\"); COMP_CWORD=$#; COMP_LINE=\"craid $*\";"
            + " _complete_craid 2>/dev/null; echo \"${COMPREPLY[*]}\"";

    assertThat(Programs.run("bash", "-c", complete, script, "mds"))
        .isEqualToIgnoringWhitespace("mdstat");
    assertThat(Programs.run("bash", "-c", complete, script, "tune", "--scr"))
        .isEqualToIgnoringWhitespace("--scrub-every");
    assertThat(Programs.run("bash", "-c", complete, script, "dm", "create", "--ta"))
        .isEqualToIgnoringWhitespace("--table");
    assertThat(Programs.run("bash", "-c", complete, script, "create", "--consistency-policy", "p"))
        .isEqualToIgnoringWhitespace("ppl");
  }

  private Path script(String body) throws IOException {
    Path program = Files.writeString(dir.resolve("alert"), "#!/bin/sh\n" + body + "\n");
    return Files.setPosixFilePermissions(program, PosixFilePermissions.fromString("rwx------"));
  }
}
