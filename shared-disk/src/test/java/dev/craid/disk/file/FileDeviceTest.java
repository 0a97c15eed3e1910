package dev.craid.disk.file;

import static dev.craid.disk.file.Rig.noise;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops.Transport;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

@ParameterizedClass
@EnumSource(Transport.class)
class FileDeviceTest {
  private static final int BLOCK = 4096;
  private static final int MIB = 1 << 20;
  private static final int SIZE = 16 * MIB;

  private final Transport transport;
  private Rig rig;
  private Path path;
  private BlockDevice disk;

  FileDeviceTest(Transport transport) {
    this.transport = transport;
  }

  @BeforeEach
  void open(@TempDir Path folder) throws IOException {
    rig = new Rig(transport);
    path = Rig.resize(folder.resolve("member"), SIZE);
    disk = rig.open(path);
  }

  @AfterEach
  void close() {
    if (rig != null) {
      rig.close();
    }
  }

  @ParameterizedTest
  @EnumSource(CacheMode.class)
  void writesLandWhereTheyWereAimed(CacheMode cache) throws IOException {
    BlockDevice member = rig.open(path, Access.READ_WRITE, cache);
    byte[] data = noise(1, MIB + member.blockBytes());
    int offset = 3 * member.blockBytes();
    rig.io.writeDurably(member, offset, data);
    rig.flush(member);

    var expected = new byte[SIZE];
    System.arraycopy(data, 0, expected, offset, data.length);
    assertThat(Arrays.mismatch(Files.readAllBytes(path), expected)).isEqualTo(-1);
    assertThat(rig.io.read(member, offset, data.length)).isEqualTo(data);
    assertThat(member.sizeBytes()).isEqualTo(SIZE);
  }

  @Test
  void thousandsInFlightCompleteOnceOnTheirOwnLoops() throws IOException {
    byte[] data = noise(2, SIZE);
    ByteBuf buffer = rig.io.loop().allocate(SIZE).writeBytes(data);
    var good = new AtomicInteger();
    for (IoLoop loop : rig.loops.all()) {
      loop.execute(
          () -> {
            for (int at = loop.index() * BLOCK; at < SIZE; at += 2 * BLOCK) {
              disk.write(
                  loop,
                  at,
                  buffer,
                  at,
                  BLOCK,
                  false,
                  failure ->
                      good.addAndGet(failure == null && loop.eventLoop().inEventLoop() ? 1 : 0));
            }
          });
    }
    await().forever().until(() -> good.get() >= SIZE / BLOCK);
    assertThat(Arrays.mismatch(Files.readAllBytes(path), data)).isEqualTo(-1);
    assertThat(good).hasValue(SIZE / BLOCK);
    assertThat(buffer.readableBytes()).isEqualTo(SIZE);
    buffer.release();
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void zeroingTouchesOnlyItsRange(boolean discard) throws IOException {
    byte[] data = noise(3, 3 * MIB);
    rig.io.writeDurably(disk, 0, data);
    int offset = disk.blockBytes();
    rig.zero(disk, offset, 2 * MIB, discard);
    Arrays.fill(data, offset, offset + 2 * MIB, (byte) 0);
    assertThat(Arrays.mismatch(rig.io.read(disk, 0, data.length), data)).isEqualTo(-1);
  }

  @Test
  void holesAreSkipped() throws IOException {
    assertThat(disk.nextDataOffsetBytes(0)).isEqualTo(Long.MAX_VALUE);
    rig.io.writeDurably(disk, 4 * MIB, noise(4, MIB));
    assertThat(disk.nextDataOffsetBytes(0)).isEqualTo(4 * MIB);
    assertThat(disk.nextDataOffsetBytes(4 * MIB + BLOCK)).isEqualTo(4 * MIB + BLOCK);
    rig.zero(disk, 4 * MIB, MIB, true);
    assertThat(disk.nextDataOffsetBytes(0)).isEqualTo(Long.MAX_VALUE);
  }

  @Test
  void aTruncatedFileNeitherReadsAsZerosNorGrowsBack() throws IOException {
    Rig.resize(path, MIB);
    assertThatIOException()
        .isThrownBy(() -> rig.io.read(disk, MIB - BLOCK, 2 * BLOCK))
        .withMessageContaining("ends before");
    assertThatIOException()
        .isThrownBy(() -> rig.io.writeDurably(disk, 2 * MIB, noise(5, BLOCK)))
        .withMessageContaining("has only 1048576 bytes");
    assertThatIOException().isThrownBy(() -> rig.zero(disk, 0, 2 * MIB, false));
    assertThat(disk.nextDataOffsetBytes(0)).isEqualTo(MIB);
    assertThat(path).hasSize(MIB);
  }

  @Test
  void aGrownFileCanBeWrittenAtOnce() throws IOException {
    Rig.resize(path, SIZE + BLOCK);
    rig.io.writeDurably(disk, SIZE, noise(6, BLOCK));
    assertThat(rig.io.read(disk, SIZE, BLOCK)).isEqualTo(noise(6, BLOCK));
  }

  @Test
  void aDeletedFileTakesNoWritesButCanStillBeRead() throws IOException {
    rig.io.writeDurably(disk, 0, noise(7, BLOCK));
    Files.delete(path);
    assertThatIOException()
        .isThrownBy(() -> rig.io.writeDurably(disk, 0, noise(8, BLOCK)))
        .withMessageContaining("deleted");
    assertThatIOException().isThrownBy(() -> rig.flush(disk)).withMessageContaining("deleted");
    assertThatIOException().isThrownBy(disk::sizeBytes).withMessageContaining("deleted");
    assertThat(rig.io.read(disk, 0, BLOCK)).isEqualTo(noise(7, BLOCK));
  }

  @Test
  void badRangesFailWithoutTouchingMemoryOrDisk() {
    assertThatIOException()
        .isThrownBy(() -> rig.io.read(disk, 1, BLOCK))
        .withMessageContaining("whole blocks");
    assertThatIOException()
        .isThrownBy(() -> rig.io.read(disk, -BLOCK, BLOCK))
        .withMessageContaining("whole blocks");
    ByteBuf small = rig.io.loop().allocate(BLOCK);
    assertThatIOException()
        .isThrownBy(
            () ->
                BlockingIo.await(
                    rig.io.start(done -> disk.read(rig.io.loop(), 0, small, 512, BLOCK, done))))
        .withMessageContaining("does not fit");
    small.release();
  }

  @Test
  void aReadOnlyOpenerCannotWrite() throws IOException {
    BlockDevice reader = rig.open(path, Access.READ_ONLY, CacheMode.NONE);
    assertThatIOException().isThrownBy(() -> rig.io.writeDurably(reader, 0, noise(9, BLOCK)));
    assertThatIOException().isThrownBy(() -> rig.zero(reader, 0, BLOCK, true));
    assertThat(rig.io.read(reader, 0, BLOCK)).containsOnly(0);
  }

  @Test
  void marksOutlastARequestInFlightAndLaterRequestsFail() throws Exception {
    BlockDevice observer = rig.open(path);
    disk.marks().register(7);
    IoLoop loop = rig.io.loop();
    ByteBuf data = loop.allocate(BLOCK).writeBytes(noise(10, BLOCK));
    var started = new CompletableFuture<Boolean>();
    var resume = new CompletableFuture<Boolean>();
    CompletableFuture<?> write =
        rig.io.start(
            done -> {
              disk.write(loop, 0, data, 0, BLOCK, false, done);
              started.complete(true);
              resume.join(); // The request cannot end while its loop is held.
            });
    started.get();
    disk.close();
    boolean evictedEarly = observer.marks().evict(7);
    resume.complete(true);

    assertThat(evictedEarly).isFalse();
    BlockingIo.await(write);
    await().until(() -> observer.marks().evict(7));
    assertThat(rig.io.read(observer, 0, BLOCK)).isEqualTo(noise(10, BLOCK));
    assertThatIOException().isThrownBy(() -> rig.flush(disk)).withMessageContaining("closed");
    data.release();
  }
}
