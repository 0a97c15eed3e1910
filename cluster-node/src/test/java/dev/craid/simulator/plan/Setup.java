package dev.craid.simulator.plan;

import java.util.Locale;

/**
 * A cluster's array, nodes and load.
 *
 * @param layout empty for a level that has only one
 * @param reservations whether the disks fence as iSCSI targets do, or else as files do
 */
public record Setup(
    int level,
    String layout,
    int raidDisks,
    int spares,
    int chunkBytes,
    Guard guard,
    int nodes,
    boolean reservations,
    boolean heals,
    boolean startsInSync,
    int bitmapDelaySeconds,
    int memberTimeoutSeconds,
    int syncBytesPerSecond,
    int writePercent,
    int flushPercent) {
  public static final int MEMBER_BYTES = 192 << 10;
  public static final int BITMAP_CHUNK_BYTES = 16 << 10;
  public static final int MAX_NODES = 5;

  /** What protects the array in a crash. */
  public enum Guard {
    CLUSTERED_BITMAP,
    BITMAP,
    WRITE_BEHIND,
    RESYNC,
    PPL,
    JOURNAL
  }

  static Setup of(Dice dice) {
    int level = dice.oneIn(30) ? 0 : dice.of(1, 1, 1, 1, 10, 10, 4, 5, 5, 5, 6, 6);
    String layout =
        switch (level) {
          case 10 -> dice.of("n2", "f2", "o2");
          case 5 -> dice.of("ls", "ra", "la", "parity-first");
          case 6 -> dice.of("ls", "rs", "ddf-N-continue", "left-symmetric-6");
          default -> "";
        };
    Guard guard =
        switch (level) {
          case 0 -> Guard.RESYNC;
          case 1, 10 ->
              dice.oneIn(3)
                  ? dice.of(
                      Guard.BITMAP, Guard.RESYNC, level == 1 ? Guard.WRITE_BEHIND : Guard.BITMAP)
                  : Guard.CLUSTERED_BITMAP;
          case 5 -> dice.of(Guard.PPL, Guard.PPL, Guard.BITMAP, Guard.JOURNAL, Guard.RESYNC);
          default ->
              dice.of(Guard.BITMAP, Guard.BITMAP, Guard.JOURNAL, Guard.JOURNAL, Guard.RESYNC);
        };
    return new Setup(
        level,
        layout,
        (level == 6 ? 4 : level < 2 ? 2 : 3) + dice.below(2),
        level != 0 && dice.oneIn(4) ? 1 : 0,
        dice.of(4 << 10, 8 << 10, 16 << 10),
        guard,
        dice.of(2, 2, 2, 2, 2, 2, 3, 3, 3, 3, 4, MAX_NODES),
        dice.oneIn(3),
        !dice.oneIn(6),
        dice.oneIn(2),
        dice.of(1, 1, 5),
        dice.of(1, 2),
        dice.of(0, 0, 512 << 10),
        dice.of(30, 50, 70),
        dice.of(1, 5, 15));
  }

  public boolean hasParity() {
    return level >= 4 && level <= 6;
  }

  @Override
  public String toString() {
    return "raid%d%s on %d disks, %s, %d nodes, %s%s"
        .formatted(
            level,
            layout.isEmpty() ? "" : " " + layout,
            raidDisks,
            guard.name().toLowerCase(Locale.ROOT).replace('_', ' '),
            nodes,
            reservations ? "reservations" : "file locks",
            heals ? "" : ", no healing");
  }
}
