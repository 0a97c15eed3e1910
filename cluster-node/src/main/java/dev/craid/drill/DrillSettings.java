package dev.craid.drill;

import java.nio.file.Path;
import java.time.Duration;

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

  /** raid1 has two members. raid10 has three, so that its copies lie at different offsets. */
  public enum Level {
    RAID1,
    RAID10
  }
}
