package dev.craid.disk.iscsi;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops;
import dev.craid.disk.iscsi.IscsiOptions.Chap;
import dev.craid.testing.Tgt;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

class IscsiIoTest extends Bench {
  @ParameterizedTest
  @CsvSource({"512, false, Yes", "4096, true, No"})
  void movesDataOnTgt(int blockBytes, boolean digests, String immediateData) throws IOException {
    Tgt tgt = new Tgt(folder).lun(16 * MIB).blockBytes(blockBytes);
    tgt.set("ImmediateData", immediateData).set("MaxQueueCmd", "4");
    closing((digests ? tgt.digests() : tgt).start());
    BlockDevice disk = open(tgt.url(), OPTIONS.withDigests(digests).withWriteBack(digests));

    assertThat(disk.blockBytes()).isEqualTo(blockBytes);
    exercise(disk, tgt.file(1));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void movesDataOnIstgt(boolean digests) throws IOException {
    var istgt = closing(new Istgt(folder));
    exercise(open(istgt.url(istgt.port), OPTIONS.withDigests(digests)), istgt.file);
  }

  @ParameterizedTest
  @EnumSource(names = {"EPOLL", "NIO"})
  void worksWithoutIoUring(IoLoops.Transport transport) throws IOException {
    var others = closing(new IoLoops(1, transport));
    Tgt tgt = tgt();
    exercise(closing(IscsiDevice.open(others, tgt.url(), Access.READ_WRITE, OPTIONS)), tgt.file(1));
  }

  /** Many writes at once from both loops, then zeros, against a model of the disk. */
  private void exercise(BlockDevice disk, Path file) throws IOException {
    assertThat(disk.sizeBytes()).isEqualTo(16 * MIB);
    var model = new byte[16 * MIB];
    var random = new Random(1);
    var running = new ArrayList<CompletableFuture<?>>();
    for (int i = 0, at = 0; i < 160; i++) {
      byte[] bytes =
          noise(i, i == 7 ? 3 * MIB + 4096 : (1 + random.nextInt(24)) * disk.blockBytes());
      System.arraycopy(bytes, 0, model, at, bytes.length);
      running.add(new BlockingIo(loops.all().get(i % 2)).startWrite(disk, at, bytes, i % 5 == 0));
      at += bytes.length;
    }
    for (var write : running) {
      BlockingIo.await(write);
    }
    for (boolean discard : new boolean[] {false, true}) {
      int at = discard ? 2 * MIB : 8192;
      BlockingIo.await(
          io.start(done -> disk.writeZeroes(io.loop(), at, MIB + 4096, discard, false, done)));
      Arrays.fill(model, at, at + MIB + 4096, (byte) 0);
    }
    BlockingIo.await(io.startFlush(disk));

    assertThat(Arrays.mismatch(io.read(disk, 0, model.length), model)).isEqualTo(-1);
    assertThat(Arrays.mismatch(Files.readAllBytes(file), model)).isEqualTo(-1);
  }

  @Test
  void completesOnTheCallersLoopAndKeepsToTheGivenRange() throws IOException {
    BlockDevice disk = open(tgt().url());
    io.writeDurably(disk, 0, noise(1, 512));
    for (IoLoop loop : loops.all()) {
      var buffer = loop.allocate(1536).writeBytes(noise(2, 1536));
      var onLoop = new CompletableFuture<Boolean>();
      loop.execute(
          () ->
              disk.read(
                  loop,
                  0,
                  buffer,
                  512,
                  512,
                  failure -> onLoop.complete(failure == null && loop.eventLoop().inEventLoop())));

      assertThat(onLoop.join()).isTrue();
      byte[] expected = noise(2, 1536);
      System.arraycopy(noise(1, 512), 0, expected, 512, 512);
      var actual = new byte[1536];
      buffer.readBytes(actual).release();
      assertThat(actual).isEqualTo(expected);
    }
  }

  @Test
  void badRequestsFailAlone() throws IOException {
    BlockDevice disk = open(tgt().url());

    assertThatThrownBy(() -> io.read(disk, 16 * MIB, 512)).hasMessageContaining("beyond the end");
    assertThatThrownBy(() -> io.read(disk, 1, 512)).hasMessageContaining("whole blocks");
    assertThat(io.read(disk, 0, 512)).isEqualTo(new byte[512]);
    disk.close();
    assertThatThrownBy(() -> io.read(disk, 0, 512)).hasMessageContaining("closed");
  }

  @Test
  void aReaderNeedsNoKeyAndDisturbsNobody() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    BlockDevice writer = member(tgt.url(proxy.port(), 1), 1);
    io.writeDurably(writer, 0, noise(1, 512));

    try (var reader = IscsiDevice.open(loops, tgt.url(), Access.READ_ONLY, OPTIONS)) {
      assertThat(io.read(reader, 0, 512)).isEqualTo(noise(1, 512));
      assertThat(reader.marks().otherKeys()).containsExactly(1L);
      assertThat(reader.marks().scope()).isEqualTo(writer.marks().scope());
      assertThatThrownBy(() -> io.writeDurably(reader, 0, new byte[512]))
          .hasMessageContaining("read-only");
    }

    io.writeDurably(writer, 0, noise(2, 512));
    assertThat(writer.marks().otherKeys()).isEmpty();
    assertThat(proxy.connections).hasValue(1);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void usesWriteSameOnTgtOnlyWhereNoReservationCouldBeBypassed(boolean reservations)
      throws IOException {
    Tgt tgt = closing(new Tgt(folder).lun(16 * MIB).thin().start());
    FaultProxy proxy = proxy(tgt);
    if (!reservations) {
      proxy.hideReservations();
    }
    var operations = ConcurrentHashMap.<Integer>newKeySet();
    proxy.onRequest = proxy.onRequest.andThen(pdu -> operations.add(FaultProxy.operation(pdu)));

    exercise(member(tgt.url(proxy.port(), 1), 1), tgt.file(1));

    assertThat(operations.contains(0x93)).isEqualTo(!reservations);
    assertThat(operations).doesNotContain(0x41, 0x42);
  }

  @Test
  void authenticatesBothWays() throws IOException {
    var ours = new Chap("node", "secret-of-the-node");
    var theirs = new Chap("box", "secret-of-the-box");
    Tgt tgt = new Tgt(folder).lun(MIB).chap(ours.user(), ours.secret());
    closing(tgt.targetChap(theirs.user(), theirs.secret()).start());

    assertThat(open(tgt.url(), OPTIONS.withChap(ours, null)).sizeBytes()).isEqualTo(MIB);
    assertThat(open(tgt.url(), OPTIONS.withChap(ours, theirs)).sizeBytes()).isEqualTo(MIB);
    assertThatThrownBy(() -> open(tgt.url())).hasMessageContaining("authentication failed");
    assertThatThrownBy(() -> open(tgt.url(), OPTIONS.withChap(new Chap("node", "guess"), null)))
        .hasMessageContaining("authentication failed")
        .hasMessageNotContaining("guess");
    assertThatThrownBy(() -> open(tgt.url(), OPTIONS.withChap(ours, new Chap("box", "other"))))
        .hasMessageContaining("failed mutual CHAP");
  }

  @Test
  void saysWhyItCannotOpen() throws IOException {
    Tgt tgt = tgt();

    assertThatThrownBy(() -> open(tgt.url(0))).hasMessageContaining("no disk at this LUN");
    assertThatThrownBy(() -> open(tgt.url(9))).hasMessageContaining("no disk at this LUN");
    assertThatThrownBy(() -> open(tgt.url().replace("craid:", "craid:x")))
        .hasMessageContaining("no such target");
    assertThatThrownBy(() -> open(tgt.url(), OPTIONS.withDigests(true)))
        .hasMessageContaining("refuses CRC32C");
    assertThatThrownBy(
            () -> open(tgt.url(), OPTIONS.withChap(new Chap("a", "b"), new Chap("c", "d"))))
        .hasMessageContaining(tgt.url());
    tgt.kill();
    assertThatThrownBy(() -> open(tgt.url()))
        .hasMessageStartingWith(tgt.url() + ": cannot connect");
  }
}
