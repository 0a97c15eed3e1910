package dev.craid.tools.drill.cluster;

import dev.craid.node.Listeners;
import dev.craid.support.time.Clock;
import dev.craid.tools.drill.judge.Problem;
import dev.craid.tools.drill.judge.Problems;
import dev.craid.tools.scratch.Child;
import dev.craid.tools.scratch.ScratchCluster;
import java.io.IOException;
import java.io.PrintWriter;
import java.lang.ProcessBuilder.Redirect;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The processes and disks of one run, all under one new directory. */
public final class DrillCluster implements AutoCloseable {
  public static final String ARRAY = "drill";
  public static final int RANGES = 512;

  /** A condition in another process. */
  public interface Probe {
    boolean holds() throws IOException, InterruptedException;
  }

  private static final Duration POLL = Duration.ofMillis(25);

  public final DrillSettings settings;
  public final ScratchCluster cluster;
  public final Problems findings = new Problems();
  public final List<DrillNode> nodes = new CopyOnWriteArrayList<>();

  /** The members, and last the spare. */
  public final List<DrillDisk> disks = new CopyOnWriteArrayList<>();

  /** ZooKeeper or every node is down, so no design could serve a client. */
  public final FaultPeriods outage = new FaultPeriods();

  /** A live node's link is slowed, and with it every broadcast. */
  public final FaultPeriods slowLink = new FaultPeriods();

  /** A member is being taken out of the array. */
  public final FaultPeriods memberTrouble = new FaultPeriods();

  /** A target is out of reach. */
  public final FaultPeriods targetTrouble = new FaultPeriods();

  /** Whatever takes longer than this hangs. */
  public final Duration patience;

  private final Path dir;
  private final PrintWriter log;
  private final Consumer<String> progress;
  private boolean iscsi;
  private @Nullable DrillDisk journal;

  public DrillCluster(DrillSettings settings, Path dir, Consumer<String> progress)
      throws IOException {
    this.settings = settings;
    this.dir = dir;
    this.progress = progress;
    patience = Duration.ofSeconds(60).plus(settings.sessionTimeout().multipliedBy(6));
    cluster = new ScratchCluster(settings.launcher(), dir);
    log = new PrintWriter(Files.newBufferedWriter(cluster.logDir().resolve("drill.log")), true);
  }

  public boolean isIscsi() {
    return iscsi;
  }

  public List<DrillDisk> members() {
    List<DrillDisk> all = List.copyOf(disks);
    return all.subList(0, all.size() - 1);
  }

  /** Makes the array, and defines the nodes without starting them. */
  public void build(long seed) throws IOException, InterruptedException {
    cluster.zooKeeper().start();
    DrillSettings.Level level = settings.level();
    int count = level.members + 1;
    iscsi = settings.members() != DrillSettings.Members.FILE && TgtServer.isInstalled();
    for (int number = 1; number <= count; number++) {
      disks.add(newDisk("disk" + number, seed + number));
    }
    var create = new ArrayList<>(List.of(("create " + ARRAY + " " + level.options).split(" ", -1)));
    if (!level.hasOwner()) {
      create.add("--nodes=" + settings.nodes());
    } else if (level == DrillSettings.Level.RAID6) {
      DrillDisk disk = newDisk("journal", seed);
      journal = disk;
      create.add("--write-journal=" + disk.address());
    }
    members().forEach(disk -> create.add(disk.address()));
    Path output = cluster.logDir().resolve("create.log");
    var builder =
        cluster
            .craid(create)
            .redirectErrorStream(true)
            .redirectOutput(Redirect.to(output.toFile()));
    if (Child.start("craid create", builder).awaitExit(patience) != 0) {
      throw new IOException("cannot create the array: " + Files.readString(output).strip());
    }
    for (int number = 1; number <= settings.nodes(); number++) {
      addNode("node" + number);
    }
    cluster.zooKeeper().awaitReady();
  }

  private DrillDisk newDisk(String name, long seed) throws IOException, InterruptedException {
    Path file = dir.resolve(name + ".img");
    var plain = new DrillDisk(file, null);
    plain.scribble(seed);
    if (iscsi) {
      var target = new TgtServer(name, file, cluster.logDir());
      try {
        target.start();
        return new DrillDisk(file, target);
      } catch (IOException e) {
        target.close();
        if (settings.members() == DrillSettings.Members.ISCSI || !disks.isEmpty()) {
          throw e;
        }
        say("using files, because " + e.getMessage());
        iscsi = false;
      }
    }
    return plain;
  }

  private List<DrillDisk> allDisks() {
    return Stream.concat(disks.stream(), Stream.ofNullable(journal)).toList();
  }

  private void addNode(String name) throws IOException {
    var link = new TcpRelay(cluster.zooKeeperAddress());
    var arguments = new ArrayList<String>();
    arguments.add("--zookeeper=" + Listeners.text(link.address));
    arguments.add("--session-timeout=" + settings.sessionTimeout().toMillis() + "ms");
    // On iSCSI the targets alone must keep a frozen node out, so it lives to wake and rejoin.
    arguments.add(iscsi ? "--fence=none" : "--fence=kill");
    arguments.add("--iscsi-initiator-name=" + LunDefects.initiatorOf(name));
    allDisks().forEach(disk -> arguments.add(disk.address()));
    nodes.add(new DrillNode(cluster.addNode(name, arguments), link));
  }

  /** Waits, but not past the first problem of the run. Waiting in vain is such a problem. */
  public void await(String what, Probe check) throws IOException, InterruptedException {
    if (!within(patience, check)) {
      findings.add(
          Problem.Category.HANG, "waited " + patience.toSeconds() + " s in vain for " + what);
      findings.check();
    }
  }

  public boolean within(Duration limit, Probe check) throws IOException, InterruptedException {
    long startNanos = Clock.SYSTEM.nanos();
    while (true) {
      findings.check();
      if (check.holds()) {
        return true;
      }
      if (Clock.SYSTEM.nanos() - startNanos > limit.toNanos()) {
        return false;
      }
      Thread.sleep(POLL);
    }
  }

  public void pause(Duration time) throws IOException, InterruptedException {
    var _ = within(time, () -> false);
  }

  /** To the log alone, with the same clock as the nodes' logs. */
  public void note(String line) {
    log.println(Clock.SYSTEM.now() + " " + line);
  }

  public void say(String line) {
    note(line);
    progress.accept(line);
  }

  @Override
  public void close() throws IOException {
    cluster.close();
    for (DrillNode node : nodes) {
      node.link.close();
    }
    for (DrillDisk disk : allDisks()) {
      TgtServer target = disk.target();
      if (target != null) {
        target.close();
      }
    }
    log.close();
  }
}
