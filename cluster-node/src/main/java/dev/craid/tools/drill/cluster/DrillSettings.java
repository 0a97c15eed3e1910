package dev.craid.tools.drill.cluster;

import java.nio.file.Path;
import java.time.Duration;
import java.util.Locale;

/**
 * The cluster that a drill builds.
 *
 * @param launcher bin/craid
 * @param parent where each run makes a new directory of its own
 * @param duration how long chaos goes on starting faults
 * @param spareNode1 whether chaos spares the first node, so that its use of resources can be
 *     followed
 */
public record DrillSettings(
    Path launcher,
    Path parent,
    Members members,
    Level level,
    int nodes,
    Duration sessionTimeout,
    Duration duration,
    boolean spareNode1) {

  /** How the nodes reach the disks. */
  public enum Members {
    AUTO,
    FILE,
    ISCSI
  }

  /** Each makes an array of 24 MiB. */
  public enum Level {
    RAID1(2, "--level=1 --size=24M --bitmap-chunk=256K --delay=1"),
    /** On three members, so that its copies lie at different offsets. */
    RAID10(3, "--level=10 --size=16M --chunk=64K --bitmap-chunk=256K --delay=1"),
    /** With a partial parity log. */
    RAID5(3, "--level=5 --size=12M --chunk=64K"),
    /** With a write-back journal. */
    RAID6(4, "--level=6 --size=12M --chunk=64K");

    final int members;
    final String options;

    Level(int members, String options) {
      this.members = members;
      this.options = options;
    }

    public boolean hasOwner() {
      return this == RAID5 || this == RAID6;
    }

    public String label() {
      return name().toLowerCase(Locale.ROOT);
    }
  }

  public DrillSettings on(Level other) {
    return new DrillSettings(
        launcher, parent, members, other, nodes, sessionTimeout, duration, spareNode1);
  }
}
