package dev.craid.raid.layout;

import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/** Where a stripe's parity and data go. The numbers are the superblock's, the names mdadm's. */
enum Rotation {
  LEFT_ASYMMETRIC(0, "left-asymmetric", "la"),
  RIGHT_ASYMMETRIC(1, "right-asymmetric", "ra"),
  LEFT_SYMMETRIC(2, "left-symmetric", "ls", "default"),
  RIGHT_SYMMETRIC(3, "right-symmetric", "rs"),
  PARITY_FIRST(4, "parity-first"),
  PARITY_LAST(5, "parity-last"),
  DDF_ZERO_RESTART(8, "ddf-zero-restart"),
  DDF_N_RESTART(9, "ddf-N-restart"),
  DDF_N_CONTINUE(10, "ddf-N-continue"),
  LEFT_ASYMMETRIC_6(16, "left-asymmetric-6"),
  RIGHT_ASYMMETRIC_6(17, "right-asymmetric-6"),
  LEFT_SYMMETRIC_6(18, "left-symmetric-6"),
  RIGHT_SYMMETRIC_6(19, "right-symmetric-6"),
  PARITY_FIRST_6(20, "parity-first-6");

  final int number;
  final String label;
  private final String aliases;

  Rotation(int number, String label, String... aliases) {
    this.number = number;
    this.label = label;
    this.aliases = String.join(" ", aliases);
  }

  static Optional<Rotation> of(int level, int number) {
    return on(level).filter(each -> each.number == number).findFirst();
  }

  /** On raid5, mdadm takes the DDF names for the layouts that they equal there. */
  static Optional<Rotation> named(int level, String name) {
    return Stream.of(values())
        .filter(
            each ->
                each.label.equals(name)
                    || (!name.isEmpty() && List.of(each.aliases.split(" ", -1)).contains(name)))
        .map(each -> level == 5 && each.isDdf() ? each.onRaid5() : each)
        .filter(each -> on(level).anyMatch(each::equals))
        .findFirst();
  }

  static Stream<Rotation> on(int level) {
    return Stream.of(values()).filter(each -> level == 6 || each.number <= PARITY_LAST.number);
  }

  /** DDF weighs each data block by its role, and Linux's own layouts by its place after Q. */
  boolean isDdf() {
    return this == DDF_ZERO_RESTART || this == DDF_N_RESTART || this == DDF_N_CONTINUE;
  }

  /** Whether the others rotate as on raid5, and Q stays on the last member. */
  boolean keepsQLast() {
    return number >= LEFT_ASYMMETRIC_6.number;
  }

  /** Whether a stripe's data starts behind its parity, and not on the first member. */
  boolean dataFollowsParity() {
    return switch (this) {
      case LEFT_SYMMETRIC, RIGHT_SYMMETRIC, LEFT_SYMMETRIC_6, RIGHT_SYMMETRIC_6, DDF_N_CONTINUE ->
          true;
      default -> false;
    };
  }

  /** P's role, where {@code ring} members rotate and {@code dataDisks} of them hold data. */
  int parityRole(long stripe, int ring, int dataDisks) {
    return switch (this) {
      case LEFT_ASYMMETRIC, LEFT_SYMMETRIC, LEFT_ASYMMETRIC_6, LEFT_SYMMETRIC_6, DDF_N_CONTINUE ->
          ring - 1 - (int) (stripe % ring);
      case RIGHT_ASYMMETRIC,
          RIGHT_SYMMETRIC,
          RIGHT_ASYMMETRIC_6,
          RIGHT_SYMMETRIC_6,
          DDF_ZERO_RESTART ->
          (int) (stripe % ring);
      case DDF_N_RESTART -> ring - 1 - (int) ((stripe + 1) % ring);
      case PARITY_FIRST, PARITY_FIRST_6 -> 0;
      case PARITY_LAST -> dataDisks;
    };
  }

  private Rotation onRaid5() {
    return switch (this) {
      case DDF_ZERO_RESTART -> RIGHT_ASYMMETRIC;
      case DDF_N_RESTART -> LEFT_ASYMMETRIC;
      default -> LEFT_SYMMETRIC;
    };
  }
}
