package dev.craid.tools.offline;

import java.util.List;
import java.util.Set;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/** The array that a user asks for, not yet checked. A null leaves the choice to craid. */
public final class ArraySpec {
  /** In the list of members, a role that starts empty. */
  public static final String MISSING = "missing";

  /** The kinds of write-intent bitmap. */
  public enum Bitmap {
    CLUSTERED,
    INTERNAL,
    NONE
  }

  /** mdadm's consistency policies. */
  public enum Policy {
    RESYNC,
    BITMAP,
    JOURNAL,
    PPL
  }

  final String name;
  final String level;
  final List<String> members;
  @Nullable Integer raidDevices;
  int spareDevices;
  @Nullable String layout;
  @Nullable Long chunkBytes;
  @Nullable Long sizeBytes;
  @Nullable Bitmap bitmap;
  @Nullable Policy policy;
  @Nullable String journal;
  int writeBehind;
  @Nullable Long bitmapChunkBytes;
  @Nullable Integer delaySeconds;
  @Nullable Integer nodes;
  @Nullable String clusterName;
  @Nullable UUID uuid;
  Set<String> writeMostly = Set.of();
  Set<Long> staleKeys = Set.of();
  boolean assumeClean;
  boolean force;

  /** Members are in the order of their roles, with the spares last. */
  public ArraySpec(String name, String level, List<String> members) {
    this.name = name;
    this.level = level;
    this.members = List.copyOf(members);
  }

  public ArraySpec raidDevices(@Nullable Integer value) {
    raidDevices = value;
    return this;
  }

  public ArraySpec spareDevices(int value) {
    spareDevices = value;
    return this;
  }

  public ArraySpec layout(@Nullable String value) {
    layout = value;
    return this;
  }

  public ArraySpec chunkBytes(@Nullable Long value) {
    chunkBytes = value;
    return this;
  }

  /** How much of each member to use. */
  public ArraySpec sizeBytes(@Nullable Long value) {
    sizeBytes = value;
    return this;
  }

  public ArraySpec policy(@Nullable Policy value) {
    policy = value;
    return this;
  }

  /** The address of a write journal. */
  public ArraySpec journal(@Nullable String value) {
    journal = value;
    return this;
  }

  /** How many writes the write-mostly members may lag behind. */
  public ArraySpec writeBehind(int value) {
    writeBehind = value;
    return this;
  }

  public ArraySpec bitmap(@Nullable Bitmap value) {
    bitmap = value;
    return this;
  }

  public ArraySpec bitmapChunkBytes(@Nullable Long value) {
    bitmapChunkBytes = value;
    return this;
  }

  public ArraySpec delaySeconds(@Nullable Integer value) {
    delaySeconds = value;
    return this;
  }

  public ArraySpec nodes(@Nullable Integer value) {
    nodes = value;
    return this;
  }

  public ArraySpec clusterName(@Nullable String value) {
    clusterName = value;
    return this;
  }

  public ArraySpec uuid(@Nullable UUID value) {
    uuid = value;
    return this;
  }

  /** The members, by address, to avoid reading from. */
  public ArraySpec writeMostly(Set<String> value) {
    writeMostly = Set.copyOf(value);
    return this;
  }

  /** Reservation keys whose holders the user knows to be gone. */
  public ArraySpec staleKeys(Set<Long> value) {
    staleKeys = Set.copyOf(value);
    return this;
  }

  public ArraySpec assumeClean(boolean value) {
    assumeClean = value;
    return this;
  }

  /** Overwrites members that hold an array or a file system. Overrides nothing else. */
  public ArraySpec force(boolean value) {
    force = value;
    return this;
  }
}
