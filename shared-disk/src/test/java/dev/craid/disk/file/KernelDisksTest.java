package dev.craid.disk.file;

import static dev.craid.disk.file.Rig.noise;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoops.Transport;
import dev.craid.disk.NoSpaceException;
import dev.craid.testing.Programs;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.provider.EnumSource;

/** Members on real block devices, and on file systems that are full, frozen or feature-poor. */
@ParameterizedClass
@EnumSource(Transport.class)
class KernelDisksTest {
  private static final int BLOCK = 4096;
  private static final int MIB = 1 << 20;

  private final Transport transport;
  private KernelDisks kernel;
  private Rig rig;
  private Path backing;

  KernelDisksTest(Transport transport) {
    this.transport = transport;
  }

  @BeforeEach
  void start(@TempDir Path folder) throws IOException {
    kernel = new KernelDisks(folder);
    rig = new Rig(transport);
    backing = Rig.resize(folder.resolve("backing"), 16 * MIB);
  }

  @AfterEach
  void stop() throws IOException {
    if (rig != null) {
      rig.close();
      kernel.close();
    }
  }

  @Test
  void aDeviceWithLargeBlocksWorksAndCanGrow() throws IOException {
    Path device = kernel.loopDevice(backing, BLOCK);
    BlockDevice disk = rig.open(device);
    assertThat(disk.blockBytes()).isEqualTo(BLOCK);
    assertThat(disk.sizeBytes()).isEqualTo(16 * MIB);
    assertThat(disk.nextDataOffsetBytes(BLOCK)).isEqualTo(BLOCK);
    assertThat(disk.marks().reachAllHosts()).isFalse();
    assertZeroingWorks(disk);
    assertThatIOException().isThrownBy(() -> rig.io.read(disk, 512, 512));
    assertThatIOException().isThrownBy(() -> rig.io.read(disk, 16 * MIB - BLOCK, 2 * BLOCK));
    assertThatIOException()
        .isThrownBy(() -> rig.io.writeDurably(disk, 16 * MIB, noise(1, BLOCK)))
        .isNotInstanceOf(NoSpaceException.class);

    Rig.resize(backing, 17 * MIB);
    Programs.run("losetup", "--set-capacity", device);
    rig.io.writeDurably(disk, 16 * MIB, noise(1, BLOCK));
    assertThat(Arrays.copyOfRange(Files.readAllBytes(backing), 16 * MIB, 16 * MIB + BLOCK))
        .isEqualTo(noise(1, BLOCK));
  }

  @Test
  void aMountedDeviceCanOnlyBeReadAndItsFilesHaveItsBlockSize() throws IOException {
    Path device = kernel.loopDevice(backing, BLOCK);
    Path mounted = kernel.mountNewExt4(device);
    assertThatIOException().isThrownBy(() -> rig.open(device)).withMessageContaining("unmount it");
    assertThat(rig.open(device, Access.READ_ONLY, CacheMode.NONE).sizeBytes()).isEqualTo(16 * MIB);
    assertThat(rig.open(Rig.resize(mounted.resolve("member"), MIB)).blockBytes()).isEqualTo(BLOCK);
  }

  @Test
  void aFileSystemWithoutDirectIoOrHolesWorksThroughThePageCache() throws IOException {
    Path member = Rig.resize(kernel.mount("ramfs", "none", "rw").resolve("member"), 4 * MIB);
    assertThatIOException()
        .isThrownBy(() -> rig.open(member))
        .withMessageContaining("--cache=host");
    assertZeroingWorks(rig.open(member, Access.READ_WRITE, CacheMode.HOST));
  }

  @Test
  void aFullFileSystemIsToldApart() throws IOException {
    Path member = Rig.resize(kernel.mount("tmpfs", "none", "size=1m").resolve("member"), 4 * MIB);
    BlockDevice disk = rig.open(member, Access.READ_WRITE, CacheMode.HOST);
    assertThatIOException()
        .isThrownBy(() -> BlockingIo.await(rig.io.startWrite(disk, 0, noise(1, 2 * MIB), false)))
        .isInstanceOf(NoSpaceException.class)
        .withMessageContaining("at offset 1048576"); // The short write was continued.
  }

  @Test
  void aHungDiskStarvesNoOther() throws Exception {
    Path mounted = kernel.mountNewExt4(kernel.loopDevice(backing, 512));
    Path device = kernel.loopDevice(Rig.resize(mounted.resolve("inner"), 4 * MIB), 512);
    BlockDevice hung = rig.open(device);
    BlockDevice healthy = rig.open(Rig.resize(backing.resolveSibling("healthy"), MIB));
    var stuck = new ArrayList<CompletableFuture<?>>();
    try (var _ = kernel.freeze(mounted)) {
      stuck.add(rig.io.startWrite(hung, 0, noise(1, BLOCK), false));
      await().until(() -> KernelDisks.writesInFlight(device) > 0);
      for (long block = 1; block < 200; block++) {
        long offset = block * BLOCK;
        stuck.add(
            rig.io.start(
                done -> hung.writeZeroes(rig.io.loop(), offset, BLOCK, false, false, done)));
      }
      rig.io.startWrite(healthy, 0, noise(2, BLOCK), true).get(30, TimeUnit.SECONDS);
      rig.io.startFlush(healthy).get(30, TimeUnit.SECONDS);
      hung.close();
      assertThat(stuck).noneMatch(CompletableFuture::isDone);
    }
    BlockingIo.await(CompletableFuture.allOf(stuck.toArray(CompletableFuture[]::new)));
  }

  @Test
  void aKilledHoldersMarksOutlastItsLastWrite() throws Exception {
    Path mounted = kernel.mountNewExt4(kernel.loopDevice(backing, 512));
    Path device = kernel.loopDevice(Rig.resize(mounted.resolve("inner"), MIB), 512);
    BlockDevice survivor = rig.open(device);
    Process holder = Holder.start(device, transport);
    try {
      assertThat(holder.errorReader().readLine()).isEqualTo(survivor.marks().scope());
      try (var _ = kernel.freeze(mounted)) {
        holder.getOutputStream().write('w');
        holder.getOutputStream().flush();
        await().atMost(Duration.ofSeconds(60)).until(() -> KernelDisks.writesInFlight(device) > 0);
        holder.toHandle().destroyForcibly();
        Path stat = Path.of("/proc", Long.toString(holder.pid()), "stat");
        await()
            .ignoreExceptions()
            .until(() -> !holder.isAlive() || Files.readString(stat).contains(") Z "));
        await().during(Duration.ofMillis(300)).until(() -> !survivor.marks().evict(Holder.KEY));
      }
      await().until(() -> survivor.marks().evict(Holder.KEY));
      assertThat(rig.io.read(survivor, 0, BLOCK)).isEqualTo(noise(Holder.KEY, BLOCK));
    } finally {
      holder.destroyForcibly();
    }
  }

  private void assertZeroingWorks(BlockDevice disk) throws IOException {
    for (boolean discard : new boolean[] {true, false}) {
      byte[] data = noise(3, 3 * MIB);
      rig.io.writeDurably(disk, 0, data);
      rig.zero(disk, BLOCK, 2 * MIB + BLOCK, discard);
      Arrays.fill(data, BLOCK, 2 * MIB + 2 * BLOCK, (byte) 0);
      assertThat(Arrays.mismatch(rig.io.read(disk, 0, data.length), data)).isEqualTo(-1);
    }
  }
}
