package dev.craid.tools.offline;

import dev.craid.md.BitmapHeader;
import dev.craid.md.JournalArea;
import dev.craid.md.PplHeader;
import dev.craid.support.error.Refusal;
import java.util.Locale;

/**
 * How a new array is to survive a crash: mdadm's consistency policy, and the bitmap that goes with
 * it.
 */
record Protection(ArraySpec.Policy policy, ArraySpec.Bitmap bitmap) {
  static Protection of(ArraySpec spec, int level, int raidDisks) throws Refusal {
    boolean parity = level >= 4 && level <= 6;
    ArraySpec.Policy policy = spec.policy != null ? spec.policy : usual(spec, level, raidDisks);
    ArraySpec.Bitmap usualBitmap =
        parity || spec.writeBehind > 0 ? ArraySpec.Bitmap.INTERNAL : ArraySpec.Bitmap.CLUSTERED;
    ArraySpec.Bitmap bitmap =
        spec.bitmap != null
            ? spec.bitmap
            : policy == ArraySpec.Policy.BITMAP ? usualBitmap : ArraySpec.Bitmap.NONE;
    String name = policy.name().toLowerCase(Locale.ROOT);
    require(
        level != 0 || (bitmap == ArraySpec.Bitmap.NONE && policy == ArraySpec.Policy.RESYNC),
        "raid0 has no redundancy to keep consistent; leave out the bitmap, the journal and the policy");
    require(
        !parity || bitmap != ArraySpec.Bitmap.CLUSTERED,
        "Linux has no clustered bitmap with parity; leave --bitmap out, and every node serves the array through its owner");
    require(
        (policy == ArraySpec.Policy.BITMAP) == (bitmap != ArraySpec.Bitmap.NONE),
        "--bitmap=%s does not go with the consistency policy %s; leave one out"
            .formatted(bitmap.name().toLowerCase(Locale.ROOT), name));
    require(
        (policy == ArraySpec.Policy.JOURNAL) == (spec.journal != null),
        "the policy journal and --write-journal go only together");
    require(
        policy != ArraySpec.Policy.PPL || (level == 5 && raidDisks <= PplHeader.MAX_DISKS),
        "a partial parity log is for raid5 on up to 64 devices; use --write-journal or --bitmap=internal");
    require(
        policy != ArraySpec.Policy.JOURNAL || (parity && raidDisks <= JournalArea.MAX_DISKS),
        "--write-journal is for raid4, raid5 and raid6 on up to 200 devices; leave it out");
    require(
        spec.writeBehind == 0
            || (level == 1 && bitmap == ArraySpec.Bitmap.INTERNAL && !spec.writeMostly.isEmpty()),
        "--write-behind needs raid1, an internal bitmap and a --write-mostly member");
    require(
        spec.writeBehind >= 0 && spec.writeBehind <= BitmapHeader.MAX_WRITE_BEHIND,
        "--write-behind is out of range; use 0 to " + BitmapHeader.MAX_WRITE_BEHIND);
    return new Protection(policy, bitmap);
  }

  private static ArraySpec.Policy usual(ArraySpec spec, int level, int raidDisks) {
    if (spec.journal != null) {
      return ArraySpec.Policy.JOURNAL;
    }
    if (spec.bitmap == ArraySpec.Bitmap.NONE || level == 0) {
      return ArraySpec.Policy.RESYNC;
    }
    boolean asksForBitmap =
        spec.bitmap != null || spec.bitmapChunkBytes != null || spec.delaySeconds != null;
    return level == 5 && raidDisks <= PplHeader.MAX_DISKS && !asksForBitmap
        ? ArraySpec.Policy.PPL
        : ArraySpec.Policy.BITMAP;
  }

  private static void require(boolean condition, String otherwise) throws Refusal {
    if (!condition) {
      throw Refusal.invalid(otherwise);
    }
  }
}
