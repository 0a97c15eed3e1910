package dev.craid.disk.file;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoops.Transport;
import dev.craid.testing.Programs;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.OptionalInt;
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

  @Test
  void aRecordSizeThatIsReportedAsTheAlignmentIsNotTakenForTheBlockSize() throws IOException {
    Path path = Files.write(folder.resolve("member"), Rig.noise(1, 1 << 17));
    Descriptor file = Opening.open(path.toString(), Access.READ_WRITE, CacheMode.NONE);
    try {
      Statx stat = Opening.inspect(file, CacheMode.NONE);
      assertThat(Opening.directAlignmentBytes(file, stat, OptionalInt.of(128 << 10)))
          .isEqualTo(rig.open(path).blockBytes());
    } finally {
      file.close();
    }
  }

  @Test
  void onSmbNoLockIsTakenOrBelievedUnlessItStaysOnThisHost() throws IOException {
    Path path = Rig.resize(folder.resolve("member"), 4096);
    Descriptor file = Opening.open(path.toString(), Access.READ_WRITE, CacheMode.NONE);
    try {
      Statx stat = Opening.inspect(file, CacheMode.NONE);
      var remote = new FileMarks(file, stat, Optional.of(new Mount("cifs", List.of("rw"))));
      assertThatIOException().isThrownBy(() -> remote.register(7)).withMessageContaining("nobrl");
      assertThatIOException().isThrownBy(() -> remote.evict(7)).withMessageContaining("nobrl");

      new FileMarks(file, stat, Optional.of(new Mount("cifs", List.of("nobrl")))).register(8);
      assertThat(rig.open(path).marks().otherKeys()).containsExactly(8L);
    } finally {
      file.close();
    }
  }
}
