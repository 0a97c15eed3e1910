package dev.craid.disk.file;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import dev.craid.disk.IoLoops.Transport;
import dev.craid.testing.Programs;
import java.io.IOException;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class OpeningTest {
  private final Rig rig = new Rig(Transport.NIO);
  @TempDir Path folder;

  @AfterEach
  void close() {
    rig.close();
  }

  @Test
  void whatIsNoDiskIsRefusedByName() throws IOException {
    Path fifo = folder.resolve("fifo");
    Programs.run("mkfifo", fifo);
    for (Path path : new Path[] {fifo, folder}) {
      assertThatIOException()
          .isThrownBy(() -> rig.open(path))
          .withMessageStartingWith(path + ": ")
          .withMessageEndingWith("name a file or a block device");
    }
  }

  @Test
  void aMissingFileIsNotCreated() {
    Path missing = folder.resolve("missing");
    assertThatIOException()
        .isThrownBy(() -> rig.open(missing))
        .withMessageStartingWith(missing + ": cannot open");
    assertThat(missing).doesNotExist();
  }
}
