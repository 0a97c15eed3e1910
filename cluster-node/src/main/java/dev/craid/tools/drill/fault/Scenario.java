package dev.craid.tools.drill.fault;

import dev.craid.tools.drill.cluster.DrillSettings;
import java.io.IOException;
import java.util.EnumSet;
import java.util.Locale;
import java.util.Random;

/** The drills, in the order in which they run when none is named. */
public enum Scenario {
  KILL_NODE("Kills a node while it writes."),
  KILL_RESYNCER("Kills a node, and then the one that resyncs for it."),
  KILL_TOKEN_HOLDER("Kills a node in the middle of a broadcast."),
  KILL_ALL("Kills every node at once, and starts them again."),
  FREEZE_NODE("Stops a node until it is fenced: killed on files, woken to rejoin on iSCSI."),
  KILL_OWNER("Kills the owner of a parity array, while all nodes write through it."),
  FREEZE_OWNER("Stops that owner until it is fenced."),
  CUT_ZOOKEEPER("Cuts a node off from ZooKeeper until it is fenced."),
  RESTART_ZOOKEEPER("Kills ZooKeeper twice: briefly, and for longer than a session."),
  FAIL_MEMBER("Fails a member, writes without it, and re-adds it."),
  REPLACE_MEMBER("Replaces a member with a disk full of noise."),
  ROLLING_RESTART("Stops and starts each node in turn."),
  RESET_ISCSI("Resets every connection to one target. iSCSI only."),
  RESTART_TARGET("Kills one target and starts it again. iSCSI only."),
  BAD_SECTORS("Spoils sectors on every member, and has reads and a repair mend them. iSCSI only."),
  SLOW_MEMBER("Slows one member for longer than its time limit; it must stay. iSCSI only."),
  LOSE_PATH("Cuts one node's path to a member, which must then come back by itself. iSCSI only."),
  CHAOS("Overlaps all but the last three of these at random for --duration.");

  private final String description;

  Scenario(String description) {
    this.description = description;
  }

  public String label() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }

  public String description() {
    return description;
  }

  public boolean needsIscsi() {
    return EnumSet.range(RESET_ISCSI, LOSE_PATH).contains(this);
  }

  public boolean needsOwner() {
    return this == KILL_OWNER || this == FREEZE_OWNER;
  }

  /**
   * An array with a log has no resync to interrupt. A partial parity log does not keep a write
   * whose member and owner are lost together, as they are in chaos.
   */
  public boolean suits(DrillSettings.Level level) {
    return level.hasOwner()
        ? this != KILL_RESYNCER && !(this == CHAOS && level == DrillSettings.Level.RAID5)
        : !needsOwner();
  }

  public void run(FaultContext context, Random random) throws IOException, InterruptedException {
    var nodes = new NodeFaults(context, random);
    var disks = new DiskFaults(context, random);
    switch (this) {
      case KILL_NODE -> nodes.killNode();
      case KILL_RESYNCER -> nodes.killResyncer();
      case KILL_TOKEN_HOLDER -> nodes.killTokenHolder();
      case KILL_ALL -> nodes.killAll();
      case FREEZE_NODE -> nodes.freezeNode();
      case KILL_OWNER -> nodes.killOwner();
      case FREEZE_OWNER -> nodes.freezeOwner();
      case CUT_ZOOKEEPER -> nodes.cutOffNode();
      case RESTART_ZOOKEEPER -> nodes.restartZooKeeper();
      case FAIL_MEMBER -> disks.failMember();
      case REPLACE_MEMBER -> disks.replaceMember();
      case ROLLING_RESTART -> nodes.rollingRestart();
      case RESET_ISCSI -> disks.resetConnections();
      case RESTART_TARGET -> disks.restartTarget();
      case BAD_SECTORS -> new PassingFaults(context, random).badSectors();
      case SLOW_MEMBER -> new PassingFaults(context, random).slowMember();
      case LOSE_PATH -> new PassingFaults(context, random).losePath();
      case CHAOS -> Chaos.run(context, random);
    }
  }
}
