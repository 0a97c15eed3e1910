package dev.craid.tools.drill.judge;

import java.util.Locale;

/** One reason why a drill failed. */
public record Problem(Category kind, String text) {
  /** What went wrong. */
  public enum Category {
    LOST_WRITE,
    TORN_SECTOR,
    MISPLACED_SECTOR,
    VALUE_WENT_BACK,
    NODES_DISAGREE,
    COPIES_DIFFER,
    CLIENT_ERROR,
    HANG,
    /** A process ended, a command was refused, or a fault could not be staged. */
    OTHER;

    public String words() {
      return name().toLowerCase(Locale.ROOT).replace('_', ' ');
    }
  }

  @Override
  public String toString() {
    return kind.words() + ": " + text;
  }
}
