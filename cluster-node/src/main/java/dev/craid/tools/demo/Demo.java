package dev.craid.tools.demo;

import dev.craid.node.Listeners;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.MemberState;
import dev.craid.proto.NodeState;
import dev.craid.support.text.Text;
import dev.craid.support.time.Clock;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.Poll;
import dev.craid.tools.scratch.ScratchCluster;
import dev.craid.tools.scratch.ScratchNode;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.RandomAccessFile;
import java.io.StringWriter;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** What the demo shows. Every full run leaves the same bytes in its own region, and no others. */
public final class Demo {
  private static final String ARRAY = "demo";
  private static final long MEMBER_BYTES = 256 << 20;
  private static final int REGION_BYTES = 1 << 20;
  private static final int ROUNDS = 3;
  private static final Duration PATIENCE = Duration.ofSeconds(90);

  private final ScratchCluster cluster;
  private final Path dir;
  private final String launcher;
  private final PrintWriter out;
  private final CommandRunner commands;
  private long regionOffsetBytes;

  public Demo(
      ScratchCluster cluster, Path dir, String launcher, PrintWriter out, CommandRunner commands) {
    this.commands = commands;
    this.cluster = cluster;
    this.dir = dir;
    this.launcher = launcher;
    this.out = out;
  }

  public void run() throws IOException, InterruptedException {
    try {
      cluster.zooKeeper().start();
      boolean fresh = !Files.exists(dir.resolve("disks"));
      if (fresh) {
        createArray();
      }
      startNodes();
      if (fresh || mayRepeat()) {
        step("Writing through one node and reading through all");
        write(node(1), 1);
        verify(1, cluster.nodes());
        killNode();
        failDisk();
      }
      invite();
    } catch (StatusRuntimeException e) {
      throw new IOException("a node failed (" + e.getMessage() + "); see " + cluster.logDir(), e);
    }
  }

  public void stop() throws IOException, InterruptedException {
    cluster.shutDown();
    say("Stopped. The data stays in " + dir);
  }

  /** Under another name first, so that a run which is cut short leaves no half-made array. */
  private void createArray() throws IOException {
    step("Creating a mirror of two files in " + dir.resolve("disks"));
    Path making = Files.createTempDirectory(dir, "disks-");
    for (String name : List.of("a.img", "b.img", "c.img")) {
      try (var file = new RandomAccessFile(making.resolve(name).toFile(), "rw")) {
        file.setLength(MEMBER_BYTES);
      }
    }
    execute(
        new PrintWriter(new StringWriter()),
        List.of(
            "create",
            ARRAY,
            "--level=1",
            "--raid-devices=2",
            "--bitmap-chunk=4M",
            making.resolve("a.img").toString(),
            making.resolve("b.img").toString()));
    Files.move(making, dir.resolve("disks"));
  }

  private void startNodes() throws IOException, InterruptedException {
    step("Starting ZooKeeper and three nodes, with their logs in " + cluster.logDir());
    cluster.zooKeeper().awaitReady();
    for (int number = 1; number <= 3; number++) {
      cluster.addNode("node" + number, List.of("disks/*.img")).start();
    }
    for (ScratchNode node : cluster.nodes()) {
      node.awaitReady();
      say("%s (pid %d) serves %s".formatted(node.name(), node.process().pid(), node.nbdUri(ARRAY)));
    }
    regionOffsetBytes = node(1).array(ARRAY).getSizeBytes() - REGION_BYTES;
    say(
        "The demo writes only the last MiB, from byte "
            + regionOffsetBytes
            + ". The rest is yours.");
    if (!node(1).array(ARRAY).getFrozen()) {
      craid(node(1), "wait", ARRAY);
    }
  }

  private boolean mayRepeat() throws IOException {
    step("Looking at the data of the last run");
    byte[] found = read(node(1));
    int round =
        IntStream.rangeClosed(1, ROUNDS)
            .filter(candidate -> Arrays.equals(found, pattern(candidate)))
            .findFirst()
            .orElse(0);
    if (round == 0) {
      say("The last MiB does not hold the demo's data, so it is left alone and nothing is broken.");
      return false;
    }
    verify(round, cluster.nodes());
    Array array = node(1).array(ARRAY);
    if (array.getHealth() != ArrayHealth.ARRAY_HEALTH_OPTIMAL
        || array.getRaidDevices() < 2
        || array.getMembersCount() != array.getRaidDevices()
        || array.getFrozen()) {
      say("The array is not as the demo made it, so nothing is broken this time.");
      return false;
    }
    return true;
  }

  private void killNode() throws IOException, InterruptedException {
    ScratchNode victim = node(1);
    step("Killing " + victim.name() + " just after a write");
    write(victim, 2);
    victim.kill();
    long killedNanos = Clock.SYSTEM.nanos();
    say("Sent SIGKILL to pid " + victim.process().pid() + ". The others carry on:");
    verify(2, List.of(node(2), node(3)));
    say("Once its session expires, a survivor fences it and resyncs its dirty chunks.");
    Poll.until(
        "the takeover; see " + cluster.logDir(),
        PATIENCE,
        () ->
            node(2).array(ARRAY).getNodesList().stream()
                .noneMatch(n -> n.getName().equals(victim.name())));
    craid(node(2), "wait", ARRAY);
    say(
        String.format(
            Locale.ROOT,
            "Recovered %.1f s after the kill. Starting %s again.",
            (Clock.SYSTEM.nanos() - killedNanos) / 1e9,
            victim.name()));
    victim.start();
    victim.awaitReady();
    Poll.until(
        victim.name() + " to rejoin; see " + cluster.logDir(),
        PATIENCE,
        () ->
            node(2).array(ARRAY).getNodesList().stream()
                    .filter(n -> n.getState() == NodeState.NODE_STATE_LIVE)
                    .count()
                == 3);
    verify(2, cluster.nodes());
  }

  private void failDisk() throws IOException {
    step("Failing a disk, writing without it, and bringing it back");
    String disk =
        node(2).array(ARRAY).getMembersList().stream()
            .filter(member -> member.getState() == MemberState.MEMBER_STATE_IN_SYNC)
            .map(member -> dir.resolve(member.getAddress()).toString())
            .toList()
            .getLast();
    craid(node(2), "fail", ARRAY, disk);
    write(node(3), 3);
    verify(3, cluster.nodes());
    craid(node(2), "remove", ARRAY, disk);
    craid(node(2), "re-add", ARRAY, disk);
    craid(node(2), "wait", ARRAY);
    craid(node(3), "check", ARRAY, "--wait");
    Array array = node(3).array(ARRAY);
    if (array.getScrub().getMismatchSectors() != 0
        || array.getHealth() != ArrayHealth.ARRAY_HEALTH_OPTIMAL) {
      throw new IOException("the copies are not equal again; see " + cluster.logDir());
    }
    verify(3, cluster.nodes());
    step("What happened");
    craid(node(2), "events", "--no-follow");
  }

  private void invite() throws IOException {
    step("The cluster now");
    craid(node(1), "status");
    step("Try these in another terminal");
    String craid = quote(launcher);
    say("export CRAID_ADMIN=" + node(1).adminAddress());
    say(craid + " detail " + ARRAY);
    say(
        craid
            + " replace %s %s --with %s"
                .formatted(ARRAY, diskArgument("a.img"), diskArgument("c.img")));
    say("qemu-io -f raw -c 'write -P 42 0 1M' " + node(1).nbdUri(ARRAY));
    say("qemu-io -f raw -c 'read -P 42 0 1M' " + node(2).nbdUri(ARRAY));
    say("nbdinfo " + node(3).nbdUri(ARRAY));
    say("curl http://" + Listeners.text(node(1).ports().http()) + "/metrics");
    step("Serving until Ctrl-C");
  }

  private String diskArgument(String name) {
    return quote(dir.resolve("disks").resolve(name).toString());
  }

  private void write(ScratchNode node, int round) throws IOException {
    try (NbdClient client = node.connect(ARRAY)) {
      client.writeDurably(regionOffsetBytes, pattern(round));
    }
    say("Wrote pattern " + round + " through " + node.name() + ".");
  }

  private byte[] read(ScratchNode node) throws IOException {
    try (NbdClient client = node.connect(ARRAY)) {
      return client.read(regionOffsetBytes, REGION_BYTES);
    }
  }

  private void verify(int round, List<ScratchNode> nodes) throws IOException {
    for (ScratchNode node : nodes) {
      if (!Arrays.equals(read(node), pattern(round))) {
        throw new IOException(node.name() + " returned wrong data; see " + cluster.logDir());
      }
    }
    say(
        "Verified pattern %d through %s."
            .formatted(
                round, nodes.stream().map(ScratchNode::name).collect(Collectors.joining(", "))));
  }

  /** Every sector says which round wrote it, and where. */
  private static byte[] pattern(int round) {
    var text = new StringBuilder(REGION_BYTES);
    for (int sector = 0; sector < REGION_BYTES / 512; sector++) {
      String line = "craid demo, pattern " + round + ", sector " + sector + " ";
      text.append(line).repeat('0' + round, 511 - line.length()).append('\n');
    }
    return text.toString().getBytes(StandardCharsets.US_ASCII);
  }

  /** Shows a command and runs it against the node. */
  private void craid(ScratchNode node, String... arguments) throws IOException {
    var command = new ArrayList<>(List.of(arguments));
    command.add("--admin=" + node.adminAddress());
    say("$ craid " + command.stream().map(Demo::quote).collect(Collectors.joining(" ")));
    command.add("--tls-dir=");
    execute(out, command);
  }

  private void execute(PrintWriter out, List<String> command) throws IOException {
    var error = new StringWriter();
    if (commands.runCommand(out, new PrintWriter(error), command.toArray(String[]::new)) != 0) {
      throw new IOException(error.toString().strip().replaceFirst("^craid", command.getFirst()));
    }
  }

  private static String quote(String word) {
    return word.matches("[\\w./:=-]+") ? word : "'" + word.replace("'", "'\\''") + "'";
  }

  private ScratchNode node(int number) {
    return cluster.nodes().get(number - 1);
  }

  private void step(String title) {
    out.println();
    say("== " + title);
  }

  private void say(String line) {
    out.println(Text.escape(line));
  }
}
