package dev.craid.simulator.nodes;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.IoLoops;
import dev.craid.md.JournalArea;
import dev.craid.md.Superblock;
import dev.craid.simulator.disks.DiskUser;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.disks.Storage;
import dev.craid.simulator.plan.Setup;
import dev.craid.tools.offline.ArrayCreator;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.UUID;
import java.util.stream.Stream;

/** A cluster's disks, by what they were at the start. */
public record Disks(List<Medium> data, Optional<Medium> journal, Medium stranger) {
  /** Room for a partial parity log, for the data, and for that to grow. */
  private static final int DISK_BYTES = (2 << 20) + 2 * Setup.MEMBER_BYTES;

  private static final int UNUSED_DISKS = 2;
  private static final int EXT4_MAGIC_OFFSET = 1080;

  /** Makes the disks, and the array on them. Those that are not in sync hold noise. */
  static Disks create(Setup setup, Storage storage, IoLoops loops, long seed) throws IOException {
    var data = new ArrayList<Medium>();
    var random = new SplittableRandom(seed);
    for (int number = 0; number < setup.raidDisks() + UNUSED_DISKS; number++) {
      data.add(storage.add("d" + number, DISK_BYTES));
      if (!setup.startsInSync() || number >= setup.raidDisks()) {
        var noise = new byte[Setup.MEMBER_BYTES];
        random.nextBytes(noise);
        data.getLast().poke(setup.guard() == Setup.Guard.PPL ? 2 << 20 : 1 << 20, noise);
      }
    }
    Optional<Medium> journal =
        setup.guard() == Setup.Guard.JOURNAL
            ? Optional.of(storage.add("journal", (int) JournalArea.MIN_BYTES + (1 << 20)))
            : Optional.empty();
    Medium stranger = storage.add("stranger", DISK_BYTES);
    var fileSystem = new byte[Superblock.OFFSET_BYTES];
    ByteBuffer.wrap(fileSystem).putShort(EXT4_MAGIC_OFFSET, (short) 0x53ef);
    stranger.poke(0, fileSystem);
    List<String> members =
        data.subList(0, setup.raidDisks() + setup.spares()).stream()
            .map(storage::addressOf)
            .toList();
    new ArrayCreator(storage.opener(new DiskUser("create")), new BlockingIo(loops.control()))
        .create(spec(setup, members).journal(journal.map(storage::addressOf).orElse(null)));
    return new Disks(List.copyOf(data), journal, stranger);
  }

  /** All that the array may use. */
  public List<Medium> all() {
    return Stream.concat(data.stream(), journal.stream()).toList();
  }

  public Optional<Medium> withUuid(UUID uuid) {
    return all().stream().filter(disk -> uuidOf(disk).equals(Optional.of(uuid))).findFirst();
  }

  public static Optional<UUID> uuidOf(Medium disk) {
    return disk.superblock().map(Superblock::deviceUuid);
  }

  private static ArraySpec spec(Setup setup, List<String> members) {
    ArraySpec spec =
        new ArraySpec(World.ARRAY, String.valueOf(setup.level()), members)
            .spareDevices(setup.spares())
            .layout(setup.layout().isEmpty() ? null : setup.layout())
            .chunkBytes(setup.level() == 1 ? null : (long) setup.chunkBytes())
            .sizeBytes((long) Setup.MEMBER_BYTES)
            .assumeClean(setup.startsInSync());
    return switch (setup.guard()) {
      case CLUSTERED_BITMAP -> withBitmap(spec, setup).nodes(Setup.MAX_NODES);
      case BITMAP -> withBitmap(spec, setup).bitmap(ArraySpec.Bitmap.INTERNAL);
      case WRITE_BEHIND ->
          withBitmap(spec, setup).writeBehind(8).writeMostly(Set.of(members.getFirst()));
      case RESYNC -> spec.policy(ArraySpec.Policy.RESYNC);
      case PPL -> spec.policy(ArraySpec.Policy.PPL);
      case JOURNAL -> spec.policy(ArraySpec.Policy.JOURNAL);
    };
  }

  private static ArraySpec withBitmap(ArraySpec spec, Setup setup) {
    return spec.bitmapChunkBytes((long) Setup.BITMAP_CHUNK_BYTES)
        .delaySeconds(setup.bitmapDelaySeconds());
  }
}
