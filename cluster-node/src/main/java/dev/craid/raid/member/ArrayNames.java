package dev.craid.raid.member;

import dev.craid.md.Superblock;
import dev.craid.md.Uuids;

/** How users name an array. */
public final class ArrayNames {
  private ArrayNames() {}

  /** By its name, as {@code /dev/md/NAME}, or by its UUID. */
  public static boolean matches(String text, Superblock array) {
    return text.equals(array.shortName())
        || text.equals("/dev/md/" + array.shortName())
        || Uuids.parse(text).filter(array.arrayUuid()::equals).isPresent();
  }
}
