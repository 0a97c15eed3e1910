package dev.craid.tools.offline;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.IoLoops;
import dev.craid.disk.Marks;
import dev.craid.disk.open.Disks;
import dev.craid.support.error.Refusal;
import dev.craid.testing.Tgt;
import java.io.IOException;
import java.lang.reflect.Proxy;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BiFunction;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The order of writes, and disks that differ from plain files. */
class ArrayCreatorTest {
  @AutoClose private static final IoLoops LOOPS = new IoLoops(1, IoLoops.Transport.NIO);

  private final BlockingIo io = new BlockingIo(LOOPS.control());
  private final DiskOpener files = new Disks(LOOPS, CacheMode.HOST);
  private String first;
  private String second;

  @BeforeEach
  void makeDisks(@TempDir Path dir) throws IOException {
    first = Files.write(dir.resolve("first"), new byte[(3 << 20) + 4096 + 512]).toString();
    second = Files.write(dir.resolve("second"), new byte[4 << 20]).toString();
  }

  @Test
  void oldSuperblocksGoFirstAndNewOnesLast() throws IOException {
    new ArrayCreator(files, io).create(mirror());
    var offsets = new CopyOnWriteArrayList<Long>();
    DiskOpener watched =
        altered(
            (method, args) -> {
              if (method.equals("write")) {
                offsets.add((Long) args[1]);
              }
              return Optional.empty();
            });
    new ArrayCreator(watched, io).create(mirror().nodes(2).force(true));
    assertThat(offsets).containsExactly(4096L, 4096L, 8192L, 12288L, 8192L, 12288L, 4096L, 4096L);
  }

  @Test
  void disksWithLargeBlocksGetOnlyAlignedRequests() throws IOException {
    var offsetsAndLengths = new CopyOnWriteArrayList<Long>();
    DiskOpener large =
        altered(
            (method, args) -> {
              if (method.equals("read") || method.equals("write")) {
                offsetsAndLengths.addAll(List.of((Long) args[1], ((Integer) args[4]).longValue()));
              }
              return method.equals("blockBytes") ? Optional.of(4096) : Optional.empty();
            });
    assertThat(new ArrayCreator(large, io).create(mirror()).layout().arraySizeBytes())
        .isEqualTo((2 << 20) + 4096);
    assertThat(new Examiner(large, io).examine(first).problems()).isEmpty();
    new SuperblockEraser(large, io).erase(List.of(first, second), false, Set.of());
    assertThat(offsetsAndLengths).isNotEmpty().allMatch(bytes -> bytes % 4096 == 0);
  }

  @Test
  void keysThatOutliveTheirHoldersAreNamedAndEvictedOnlyByName() throws IOException {
    var keys = new HashSet<>(Set.of(0x2aL, 0xbeefL));
    var creator = new ArrayCreator(withReservations(keys), io);
    assertThatThrownBy(() -> creator.create(mirror().force(true)))
        .isInstanceOf(Refusal.class)
        .hasMessageContaining("is in use")
        .hasMessageEndingWith("--evict-keys=0x2a,0xbeef");
    assertThatThrownBy(() -> creator.create(mirror().staleKeys(Set.of(0x2aL))))
        .hasMessageEndingWith("--evict-keys=0xbeef");
    assertThat(keys).hasSize(2);

    creator.create(mirror().staleKeys(Set.copyOf(keys)));
    assertThat(keys).isEmpty();
  }

  @Test
  void aRunningNodesReservationKeyIsNotEvictedEvenByName(@TempDir Path dir) throws IOException {
    try (var tgt = Tgt.start(dir, 4 << 20)) {
      var creator = new ArrayCreator(files, io);
      var spec = new ArraySpec("data", "1", List.of(tgt.url(), second)).staleKeys(Set.of(7L));
      try (BlockDevice node = files.open(tgt.url(), DiskOpener.Access.READ_WRITE)) {
        node.marks().register(7);
        assertThatThrownBy(() -> creator.create(spec))
            .hasMessageEndingWith("is in use; stop the array on every node first");
      }
      creator.create(spec);
      assertThat(new Examiner(files, io).examine(tgt.url()).problems()).isEmpty();
    }
  }

  @Test
  void twoPathsToOneDiskThatShareNoMarksAreCaughtAfterwards() {
    var creator = new ArrayCreator(withReservations(new HashSet<>()), io);
    assertThatThrownBy(() -> creator.create(new ArraySpec("data", "1", List.of(first, first))))
        .isInstanceOf(Refusal.class)
        .hasMessageContaining("did not keep its superblock");
  }

  private ArraySpec mirror() {
    return new ArraySpec("data", "1", List.of(first, second));
  }

  /** Disks on which others' keys stay until they are evicted. */
  private DiskOpener withReservations(Set<Long> keys) {
    Object marks =
        Proxy.newProxyInstance(
            getClass().getClassLoader(),
            new Class<?>[] {Marks.class},
            (_, method, args) ->
                switch (method.getName()) {
                  case "otherKeys" -> Set.copyOf(keys);
                  case "evict" -> keys.remove((Long) args[0]);
                  case "outliveHolder" -> true;
                  case "othersAreLive" -> false;
                  case "register" -> null;
                  default -> throw new UnsupportedOperationException(method.getName());
                });
    return altered((method, _) -> method.equals("marks") ? Optional.of(marks) : Optional.empty());
  }

  /** Real files, except where the function answers a call in their place. */
  private DiskOpener altered(BiFunction<String, Object[], Optional<Object>> answer) {
    return (address, access) -> {
      BlockDevice real = files.open(address, access);
      return (BlockDevice)
          Proxy.newProxyInstance(
              getClass().getClassLoader(),
              new Class<?>[] {BlockDevice.class},
              (_, method, args) -> {
                Optional<Object> answered = answer.apply(method.getName(), args);
                return answered.isPresent() ? answered.get() : method.invoke(real, args);
              });
    };
  }
}
