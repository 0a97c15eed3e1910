package dev.craid.disk.file;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops.Transport;
import dev.craid.disk.UnreachableException;
import dev.craid.disk.linux.Errno;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.nio.file.Path;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What a write does about errors that no real disk here can be made to return. */
class FileRequestTest {
  private static final int BLOCK = 4096;

  @AutoClose private final Rig rig = new Rig(Transport.NIO);
  @TempDir Path folder;

  @Test
  void aBusyQueueIsTriedAgain() throws IOException {
    writeAfter(3, Errno.EAGAIN);
    assertThat(folder.resolve("member")).hasContent("x".repeat(BLOCK));
  }

  @Test
  void aQueueThatStaysBusyEndsTheRequest() {
    assertThatIOException()
        .isThrownBy(() -> writeAfter(Integer.MAX_VALUE, Errno.EAGAIN))
        .withMessageContaining("cannot write");
  }

  @Test
  void aLostPathIsToldFromABadDisk() {
    assertThatIOException()
        .isThrownBy(() -> writeAfter(1, Errno.ENOLINK))
        .isInstanceOf(UnreachableException.class);
    assertThatIOException()
        .isThrownBy(() -> writeAfter(1, Errno.EIO))
        .isNotInstanceOf(UnreachableException.class);
  }

  /** Writes a block of x through a queue whose first calls fail. */
  private void writeAfter(int failures, int errno) throws IOException {
    Path path = Rig.resize(folder.resolve("member"), BLOCK);
    Descriptor file = Opening.open(path.toString(), Access.READ_WRITE, CacheMode.HOST);
    var lostWrites = new AtomicReference<@Nullable IOException>();
    var open =
        new OpenFile(
            file, new Extent(file, true), BLOCK, CacheMode.HOST, Runnable::run, lostWrites);
    IoLoop loop = rig.io.loop();
    var real = new ThreadQueue(loop, file.fd(), Runnable::run);
    var faulty =
        new CallQueue() {
          private int calls;

          @Override
          public void submit(Call call) {
            if (calls++ < failures) {
              loop.execute(() -> call.returned(-errno));
            } else {
              real.submit(call);
            }
          }

          @Override
          public void trim() {}
        };
    try (Arena arena = Arena.ofShared()) {
      long address = arena.allocate(BLOCK).fill((byte) 'x').address();
      FileRequest request = new Lane(open, loop, faulty).newRequest();
      assertThat(file.enter()).isTrue();
      BlockingIo.await(
          rig.io.start(
              done -> request.start(FileRequest.Step.WRITE, 0, BLOCK, address, false, done)));
    } finally {
      file.close();
    }
  }
}
