package dev.craid.tools.offline;

import static java.util.Objects.requireNonNullElse;

import dev.craid.md.BitmapHeader;
import dev.craid.md.Superblock;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.layout.LayoutNames;
import dev.craid.support.error.Refusal;
import dev.craid.tools.offline.ArraySpec.Bitmap;
import java.util.List;
import java.util.UUID;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * A request with its defaults filled in, checked as far as that is possible without the disks.
 *
 * @param nodes 0 unless the bitmap is clustered
 */
record ArrayPlan(
    String name,
    UUID uuid,
    int level,
    int layout,
    int raidDisks,
    int chunkSectors,
    int nodes,
    String clusterName,
    int delaySeconds,
    Protection protection) {
  private static final int MAX_MEMBERS = 256;
  private static final int MAX_DELAY_SECONDS = 3600;
  private static final Pattern NAME = Pattern.compile("[A-Za-z0-9_][A-Za-z0-9._-]*");

  static ArrayPlan of(ArraySpec spec) throws Refusal {
    int level = LayoutNames.parseLevel(spec.level);
    boolean striped = level != 1;
    Protection protection = Protection.of(spec, level, raidDisks(spec));
    boolean clustered = protection.bitmap() == Bitmap.CLUSTERED;
    boolean hasBitmap = protection.bitmap() != Bitmap.NONE;
    requireApplicable("--layout", spec.layout, level >= 5, "raid5, raid6 and raid10");
    requireApplicable("--chunk", spec.chunkBytes, striped, "striped levels");
    requireApplicable(
        "--spare-devices",
        spec.spareDevices == 0 ? null : true,
        level != 0,
        "levels with redundancy");
    requireApplicable(
        "--write-mostly", spec.writeMostly.isEmpty() ? null : true, !striped, "raid1");
    requireApplicable("--nodes", spec.nodes, clustered, "a clustered bitmap");
    requireApplicable("--home-cluster", spec.clusterName, clustered, "a clustered bitmap");
    requireApplicable("--bitmap-chunk", spec.bitmapChunkBytes, hasBitmap, "an array with a bitmap");
    requireApplicable("--delay", spec.delaySeconds, hasBitmap, "an array with a bitmap");
    if (spec.bitmapChunkBytes != null) {
      chunk("--bitmap-chunk", spec.bitmapChunkBytes);
    }
    if (new UUID(0, 0).equals(spec.uuid)) {
      throw Refusal.invalid(
          "a UUID of all zeros names no array; leave --uuid out for a random one");
    }
    var plan =
        new ArrayPlan(
            name("array", spec.name.replaceFirst("^/dev/md/", ""), Superblock.NAME_BYTES),
            requireNonNullElse(spec.uuid, UUID.randomUUID()),
            level,
            switch (level) {
              case 5, 6 ->
                  LayoutNames.parseParityLayout(level, requireNonNullElse(spec.layout, "default"));
              case 10 -> LayoutNames.parseRaid10Layout(requireNonNullElse(spec.layout, "n2"));
              default -> 0;
            },
            raidDisks(spec),
            striped ? chunk("--chunk", requireNonNullElse(spec.chunkBytes, 512L << 10)) / 512 : 0,
            clustered
                ? within("--nodes", requireNonNullElse(spec.nodes, 4), 2, BitmapHeader.MAX_NODES)
                : 0,
            name(
                "cluster",
                requireNonNullElse(spec.clusterName, "craid"),
                BitmapHeader.CLUSTER_NAME_BYTES - 1),
            within("--delay", requireNonNullElse(spec.delaySeconds, 5), 1, MAX_DELAY_SECONDS),
            protection);
    plan.requireEnoughMembers(spec.members);
    return plan;
  }

  /** The layout when the array uses this much of each member. */
  Layout layoutOn(long memberBytes) throws Refusal {
    return Layout.of(level, layout, raidDisks, chunkSectors, memberBytes / 4096 * 8);
  }

  /** The least of each member that holds any data: a page, or a chunk for each far copy. */
  long leastMemberBytes() {
    return level == 1
        ? 4096
        : chunkSectors * 512L * (level == 10 ? LayoutNames.farCopies(layout) : 1);
  }

  private void requireEnoughMembers(List<String> members) throws Refusal {
    // Which roles share a block does not depend on the size, once that is large.
    if (!layoutOn(1L << 40).covers(role -> !members.get(role).equals(ArraySpec.MISSING))) {
      throw Refusal.invalid(
          "too many members are missing: some data would have no copy; list more disks");
    }
    if (members.subList(raidDisks, members.size()).contains(ArraySpec.MISSING)) {
      throw Refusal.invalid("a spare cannot be missing; list the spares last, and only real ones");
    }
  }

  private static int raidDisks(ArraySpec spec) throws Refusal {
    int listed = spec.members.size();
    if (listed > MAX_MEMBERS) {
      throw Refusal.invalid(
          "%d members are too many; list at most %d".formatted(listed, MAX_MEMBERS));
    }
    int spares = within("--spare-devices", spec.spareDevices, 0, MAX_MEMBERS);
    int raidDisks = requireNonNullElse(spec.raidDevices, listed - spares);
    if (raidDisks < 2) {
      throw Refusal.invalid(
          "an array needs at least 2 raid devices; write 'missing' for one that you will add later");
    }
    if (raidDisks != listed - spares) {
      throw Refusal.invalid(
          "%d members are listed for %d raid devices and %d spares; correct the list, --raid-devices or --spare-devices"
              .formatted(listed, raidDisks, spares));
    }
    return raidDisks;
  }

  private static String name(String of, String name, int maxLength) throws Refusal {
    if (name.length() > maxLength || !NAME.matcher(name).matches()) {
      throw Refusal.invalid(
          "'%s' is not a valid %s name; use 1 to %d letters, digits, '_', '.' or '-', not starting with '.' or '-'"
              .formatted(name, of, maxLength));
    }
    return name;
  }

  private static int chunk(String option, long bytes) throws Refusal {
    if (bytes < 4096 || bytes > BitmapHeader.MAX_CHUNK_BYTES || Long.bitCount(bytes) != 1) {
      throw Refusal.invalid(
          "%s of %d bytes is impossible; use a power of two from 4K to 1G"
              .formatted(option, bytes));
    }
    return (int) bytes;
  }

  private static int within(String option, int value, int min, int max) throws Refusal {
    if (value < min || value > max) {
      throw Refusal.invalid(
          "%s=%d is out of range; use %d to %d".formatted(option, value, min, max));
    }
    return value;
  }

  private static void requireApplicable(
      String option, @Nullable Object value, boolean applies, String to) throws Refusal {
    if (value != null && !applies) {
      throw Refusal.invalid("%s applies only to %s; leave it out".formatted(option, to));
    }
  }
}
