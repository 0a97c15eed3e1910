package dev.craid.array.sync;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.proto.ArrayHealth;
import dev.craid.proto.Range;
import dev.craid.proto.SyncAction;
import dev.craid.raid.layout.Layout;
import dev.craid.sim.BadSector;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Striped;
import dev.craid.support.volume.Extent;
import dev.craid.testing.Slow;
import dev.craid.tools.offline.ArraySpec;
import dev.craid.tools.offline.Exports;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.NavigableSet;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.TreeSet;
import java.util.function.BiPredicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Random bad blocks and a missing member, on every level and policy. Which blocks have a source is
 * worked out here from the layout alone.
 */
@Slow
class BadBlockPropertyTest {
  private static final int SEEDS = Boolean.getBoolean("craid.long") ? 12 : 1;
  private static final int PAGE = 4096;

  /** {@code striped} is null for a level without parity. */
  record Level(String name, int members, String layout, boolean bitmap, Striped striped) {
    @Override
    public String toString() {
      return striped != null ? striped.name() : "raid%s %s on %d".formatted(name, layout, members);
    }

    ArraySpec spec() {
      List<String> disks = IntStream.range(0, members).mapToObj(SimCluster::disk).toList();
      if (striped != null) {
        return striped.spec(disks);
      }
      ArraySpec spec =
          bitmap
              ? SimCluster.spec(name, disks.toArray(String[]::new))
              : new ArraySpec(SimCluster.ARRAY, name, disks).bitmap(ArraySpec.Bitmap.NONE);
      spec = spec.sizeBytes((long) Striped.MEMBER_BYTES).force(true);
      spec = name.equals("1") ? spec : spec.chunkBytes((long) Striped.CHUNK);
      return layout.isEmpty() ? spec : spec.layout(layout);
    }
  }

  @TempDir Path dir;
  private SimCluster rig;
  private Layout layout;
  private SplittableRandom random;
  private int block;
  private final Set<List<Long>> bad = new HashSet<>();

  static Stream<Arguments> arrays() {
    List<Level> levels =
        Stream.concat(
                Stream.of(
                    new Level("0", 3, "", false, null),
                    new Level("1", 2, "", true, null),
                    new Level("1", 3, "", false, null),
                    new Level("10", 4, "n2", true, null),
                    new Level("10", 3, "f2", true, null),
                    new Level("10", 4, "o3", true, null)),
                Stream.of(Striped.values())
                    .map(kind -> new Level("", kind.members, "", false, kind)))
            .toList();
    return IntStream.range(0, SEEDS * levels.size())
        .mapToObj(
            seed ->
                Arguments.of(
                    levels.get(seed % levels.size()), seed % 3 == 2 ? PAGE : 512, (long) seed));
  }

  @AfterEach
  void stop() {
    rig.close();
  }

  @ParameterizedTest(name = "{0}, blocks of {1}, seed {2}")
  @MethodSource("arrays")
  void aBadBlockCostsOnlyWhatHasNoSource(Level level, int blockBytes, long seed) throws Exception {
    random = new SplittableRandom(seed);
    block = blockBytes;
    rig = SimCluster.ofParity(level.members() + 1);
    rig.rack.blockBytes = block;
    SimNode node =
        level.striped() != null
            ? level.striped().running(rig)
            : rig.running(1, level.spec()).getFirst();
    layout = node.engine().metadata().roster().layout();
    byte[] content = node.readAll();
    boolean redundant = !level.name().equals("0");
    int missing = redundant ? random.nextInt(level.members()) : -1;
    if (redundant) {
      node.admin(array -> array.members().fail(SimCluster.disk(missing)));
    }
    spoil(missing);
    NavigableSet<Integer> lost = withoutSource(missing);
    assertThat(lost).isNotEmpty();

    if (random.nextBoolean()) {
      assertReads(node, lost);
    }
    if (redundant) {
      node.admin(array -> array.members().add(SimCluster.disk(level.members()), true));
      node.awaitIdle();
      assertThat(node.status().getHealth()).isEqualTo(ArrayHealth.ARRAY_HEALTH_OPTIMAL);
      Striped.scrub(node, SyncAction.SYNC_ACTION_REPAIR);
      assertThat(blocksOf(node.status().getLostRangesList())).isEqualTo(lost);
    } else {
      assertReads(node, lost);
    }
    rig.stop(node);
    assertExport(level, missing, content, lost);
    node = rig.start("n2");
    node.awaitIdle();
    assertReads(node, lost);

    // A journal logs whole pages.
    int unit = level.striped() != null && level.striped().hasJournal() ? PAGE : block;
    while (!lost.isEmpty()) {
      int at = List.copyOf(lost).get(random.nextInt(lost.size())) / unit * unit;
      int beside = (at + Math.max(PAGE, layout.chunkBytes())) % content.length;
      for (int offset : random.nextBoolean() ? List.of(at, beside) : List.of(beside, at)) {
        node.write(offset, unit);
        lost.subSet(offset, offset + unit).clear();
        assertReads(node, lost);
      }
    }
    if (redundant) {
      Striped.verify(rig, node);
    } else {
      rig.verify();
    }
    assertThat(node.status().getLostBytes()).isZero();
    assertThat(node.status().getMembersList()).allMatch(member -> member.getBadSectors() == 0);
    assertThat(node.events()).doesNotContain("Fail", "DeviceDisappeared");
  }

  /** Some blocks are bad alone, some in runs, and some on every member that could stand in. */
  private void spoil(int missing) throws IOException {
    Layout rows = layout.syncLayout();
    for (int round = 0; round < 6; round++) {
      long start = random.nextLong(rows.arraySizeBytes() / block - 3) * block;
      for (int copy = 0; copy < rows.copies(); copy++) {
        int blocks = round == 0 || random.nextInt(3) == 0 ? 1 + random.nextInt(3) : 0;
        for (long at = start; at < start + (long) blocks * block; at += block) {
          int role = rows.role(at, copy);
          long offset = rows.memberOffsetBytes(at, copy);
          if (role != missing && bad.add(List.of((long) role, offset))) {
            String disk = SimCluster.disk(role);
            new BadSector(rig.rack, disk, rig.superblock(disk).dataOffsetSectors() * 512 + offset);
          }
        }
      }
    }
  }

  private NavigableSet<Integer> withoutSource(int missing) {
    var lost = new TreeSet<Integer>();
    BiPredicate<Integer, Long> lacks =
        (role, offset) -> role == missing || bad.contains(List.of((long) role, offset));
    for (int next = 0; next < layout.arraySizeBytes(); next += block) {
      int at = next;
      boolean noCopy =
          IntStream.range(0, layout.copies())
              .allMatch(
                  copy -> lacks.test(layout.role(at, copy), layout.memberOffsetBytes(at, copy)));
      long gaps =
          IntStream.range(0, layout.raidDisks())
              .filter(role -> lacks.test(role, layout.memberOffsetBytes(at, 0)))
              .count();
      if (noCopy && (layout.parityDisks() == 0 || gaps > layout.parityDisks())) {
        lost.add(at);
      }
    }
    return lost;
  }

  /** The ledger judges what is read. */
  private void assertReads(SimNode node, NavigableSet<Integer> lost) {
    int from = 0;
    for (int at : lost) {
      if (at > from) {
        node.read(from, at - from);
      }
      assertThatThrownBy(() -> node.read(at, block), "byte %d is lost", at).hasMessage("IO_ERROR");
      from = at + block;
    }
    if (from < layout.arraySizeBytes()) {
      node.read(from, (int) layout.arraySizeBytes() - from);
    }
  }

  private void assertExport(Level level, int missing, byte[] content, Set<Integer> lost)
      throws IOException {
    var members = new ArrayList<String>();
    IntStream.range(0, level.members() + (missing < 0 ? 0 : 1))
        .filter(number -> number != missing)
        .forEach(number -> members.add(SimCluster.disk(number)));
    if (level.striped() != null && level.striped().hasJournal()) {
      members.add(SimCluster.JOURNAL);
    }
    Path file = dir.resolve("copy");
    assertThatThrownBy(() -> Exports.toFile(rig.rack, members, file))
        .hasMessageContaining("no copy of byte " + Collections.min(lost));
    List<Extent> named = Exports.forced(rig.rack, members, file);
    byte[] expected = content.clone();
    lost.forEach(at -> Arrays.fill(expected, at, at + block, (byte) 0));
    assertThat(Arrays.mismatch(Files.readAllBytes(file), expected)).isEqualTo(-1);
    assertThat(named.stream().mapToLong(Extent::lengthBytes).sum())
        .isEqualTo((long) lost.size() * block);
  }

  private Set<Integer> blocksOf(List<Range> ranges) {
    var blocks = new TreeSet<Integer>();
    for (var range : ranges) {
      for (int at = 0; at < range.getLengthBytes(); at += block) {
        blocks.add((int) range.getOffsetBytes() + at);
      }
    }
    return blocks;
  }
}
