package dev.craid.disk.file;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.awaitility.Awaitility.await;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoops.Transport;
import dev.craid.disk.Marks;
import dev.craid.testing.Programs;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.HashSet;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class FileMarksTest {
  private final Rig rig = new Rig(Transport.NIO);
  private Path path;
  private Marks marks;

  @BeforeEach
  void open(@TempDir Path folder) throws IOException {
    path = Rig.resize(folder.resolve("member"), 1 << 20);
    marks = rig.open(path).marks();
  }

  @AfterEach
  void close() {
    rig.close();
  }

  @Test
  void everyOtherKeyIsListedEvenToAReader() throws Exception {
    var keys = new HashSet<>(Set.of(1L, 2L, (1L << 62) - 1));
    new Random(1).longs(20, 1, 1L << 62).forEach(keys::add);
    for (long key : keys) {
      rig.open(path).marks().register(key);
    }
    marks.register(77);
    marks.register(78);
    assertThat(marks.otherKeys()).isEqualTo(keys);

    keys.addAll(Set.of(77L, 78L));
    var listing =
        new FutureTask<>(
            () -> rig.open(path, Access.READ_ONLY, CacheMode.NONE).marks().otherKeys());
    Thread.startVirtualThread(listing);
    assertThat(listing.get()).isEqualTo(keys);
  }

  @Test
  void aKeyStaysUntilItsLastOpenerCloses() throws IOException {
    BlockDevice first = rig.open(path);
    BlockDevice second = rig.open(path);
    first.marks().register(5);
    assertThat(first.marks().evict(5)).isFalse();
    second.marks().register(5);
    first.close();
    first.close();
    assertThat(marks.evict(5)).isFalse();
    second.close();
    assertThat(marks.evict(5)).isTrue();
    assertThatIOException().isThrownBy(() -> first.marks().register(5));
  }

  @Test
  void aSlotHasOneHolderAndAHolderOneSlot() throws IOException {
    Marks other = rig.open(path).marks();
    assertThat(marks.claimSlot(0)).isTrue();
    assertThat(marks.claimSlot(0)).isTrue();
    assertThat(other.claimSlot(0)).isFalse();
    assertThat(marks.claimSlot(1)).isTrue();
    assertThat(other.claimSlot(0)).isTrue();
    assertThat(marks.claimSlot(0)).isFalse();
    assertThat(other.claimSlot(1)).isFalse();
    assertThat(other.otherKeys()).isEmpty();
  }

  @Test
  void anotherProgramsLockIsNeverTakenForAbsence() throws IOException {
    try (var channel = FileChannel.open(path, StandardOpenOption.WRITE);
        var _ = channel.lock()) {
      assertThatIOException().isThrownBy(marks::otherKeys).withMessageContaining("another program");
      assertThatIOException().isThrownBy(() -> marks.register(1));
      assertThat(marks.evict(1)).isFalse();
    }
  }

  @Test
  void qemuCanStillLockTheFile() throws IOException {
    marks.register(100);
    assertThat(marks.claimSlot(200)).isTrue();
    assertThat(Programs.run("qemu-io", "-f", "raw", "-c", "read 0 512", path))
        .contains("read 512/512");
  }

  @Test
  void anotherProcessKeepsItsMarksUntilItIsKilled() throws Exception {
    Process holder = Holder.start(path, Transport.best());
    try {
      assertThat(holder.errorReader().readLine()).isEqualTo(marks.scope());
      Programs.run("sh", "-c", "kill -STOP " + holder.pid());
      assertThat(marks.otherKeys()).containsExactly(Holder.KEY);
      assertThat(marks.evict(Holder.KEY)).isFalse();
      assertThat(marks.claimSlot(Holder.SLOT)).isFalse();
    } finally {
      holder.destroyForcibly();
    }
    await().until(() -> marks.evict(Holder.KEY));
    assertThat(marks.claimSlot(Holder.SLOT)).isTrue();
  }

  @Test
  void theScopeFollowsTheFileNotItsName() throws IOException {
    Path link = Files.createLink(path.resolveSibling("link"), path);
    Path copy = Files.copy(path, path.resolveSibling("copy"));
    assertThat(rig.open(link).marks().scope()).isEqualTo(marks.scope());
    assertThat(rig.open(copy).marks().scope()).isNotEqualTo(marks.scope());
    assertThat(marks.reachAllHosts()).isTrue();
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          ext4 /dev/sda rw                                   | true
          nfs4 box:/a rw,vers=4.2,hard,local_lock=none       | true
          nfs box:/a rw,vers=3,local_lock=flock              | true
          nfs box:/a rw,vers=3,nolock,local_lock=all         | false
          nfs box:/a rw,vers=3,local_lock=posix              | false
          cifs //box/a rw,nobrl                              | false
          cifs //box/a rw,vers=3.1.1                         | false
          gfs2 /dev/sda rw,localflocks                       | false
          lustre box:/a rw,localflock                        | false
          fuse.sshfs box:/a rw                               | false
          virtiofs share rw                                  | false
          """)
  void mountOptionsDecideHowFarLocksReach(String tail, boolean reach) {
    Mount mount = Mount.parse("36 35 0:50 / /mnt/a\\040-\\040b rw shared:1 - " + tail);
    assertThat(mount.locksReachAllHosts()).isEqualTo(reach);
  }
}
