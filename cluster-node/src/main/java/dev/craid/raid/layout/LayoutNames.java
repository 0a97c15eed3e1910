package dev.craid.raid.layout;

import dev.craid.support.error.Refusal;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** mdadm's names for levels and layouts, and the superblock's numbers for them. */
public final class LayoutNames {
  private static final Pattern RAID10_LAYOUT = Pattern.compile("([nfo])([0-9]{1,3})");

  private LayoutNames() {}

  public static String level(int level) {
    return switch (level) {
      case -1 -> "linear";
      case -4 -> "multipath";
      case 0, 1, 4, 5, 6, 10 -> "raid" + level;
      default -> "level " + level;
    };
  }

  /** Reads {@code --level}. */
  public static int parseLevel(String name) throws Refusal {
    return switch (name) {
      case "1", "raid1", "mirror" -> 1;
      case "0", "raid0", "stripe" -> 0;
      case "4", "raid4" -> 4;
      case "5", "raid5" -> 5;
      case "6", "raid6" -> 6;
      case "10", "raid10" -> 10;
      default ->
          throw Refusal.invalid(
              "level " + name + " is not supported; use --level=0, 1, 4, 5, 6 or 10");
    };
  }

  /** Reads {@code --layout} for raid5 or raid6. */
  public static int parseParityLayout(int level, String name) throws Refusal {
    return Rotation.named(level, name)
        .orElseThrow(
            () ->
                Refusal.invalid(
                    "%s has no layout %s; use one of %s"
                        .formatted(
                            level(level),
                            name,
                            Rotation.on(level)
                                .map(each -> each.label)
                                .collect(Collectors.joining(", ")))))
        .number;
  }

  /** The number of a parity layout's name. raid4 has neither, and Linux shows 0. */
  public static int algorithm(String name) {
    return Rotation.named(6, name).map(rotation -> rotation.number).orElse(0);
  }

  /** How many copies a raid10 layout keeps further along the members, the first included. */
  public static int farCopies(int layout) {
    return Raid10.farOf(layout);
  }

  /** Reads {@code --layout} for raid10. */
  public static int parseRaid10Layout(String name) throws Refusal {
    var parts = RAID10_LAYOUT.matcher(name);
    int copies = parts.matches() ? Integer.parseInt(parts.group(2)) : 0;
    if (copies < 2 || copies > 255) {
      throw Refusal.invalid(
          "layout "
              + name
              + " is impossible; use n, f or o and 2 to 255 copies, as in --layout=n2");
    }
    return switch (parts.group(1)) {
      case "n" -> 1 << Raid10.FAR_SHIFT | copies;
      case "f" -> copies << Raid10.FAR_SHIFT | 1;
      default -> Raid10.OFFSET_FLAG | copies << Raid10.FAR_SHIFT | 1;
    };
  }
}
