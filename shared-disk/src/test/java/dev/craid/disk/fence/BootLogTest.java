package dev.craid.disk.fence;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class BootLogTest {
  @TempDir Path root;
  @TempDir Path state;

  @BeforeEach
  void buildHost() throws IOException {
    put("etc/machine-id", "same-everywhere");
    put("sys/class/net/eth0/device", "");
    put("sys/class/net/eth0/addr_assign_type", "0");
    put("sys/class/net/eth0/address", "52:54:00:00:00:01");
  }

  @Test
  void onlyTheNodesOwnEarlierBootsAreOver() throws IOException {
    assertThat(boot(state, "a", "first")).isEmpty();
    assertThat(boot(state, "a", "first")).isEmpty();
    assertThat(boot(state, "../b", "second")).isEmpty();
    put("sys/class/net/veth1/address", "02:00:00:00:00:09");
    assertThat(boot(state, "a", "third")).containsExactly("first");
    assertThat(boot(state, "a", "fourth")).containsExactlyInAnyOrder("first", "third");
  }

  @Test
  void aCloneOfAStoppedHostKnowsNothingOfItsLaterBoots(@TempDir Path clone) throws IOException {
    boot(state, "a", "template");
    Files.copy(log(), clone.resolve(log().getFileName()));
    boot(state, "a", "original");
    assertThat(boot(clone, "a", "clone")).containsExactly("template");
  }

  @ParameterizedTest
  @ValueSource(strings = {"sys/class/net/eth0/address", "sys/class/dmi/id/product_uuid"})
  void aCloneOfARunningHostInheritsNoBoot(String whatDiffers) throws IOException {
    boot(state, "a", "original");
    put(whatDiffers, "another");
    assertThat(boot(state, "a", "clone")).isEmpty();
  }

  @Test
  void aDamagedLogProvesNothingAndIsWrittenAnew() throws IOException {
    boot(state, "a", "first");
    Files.writeString(log(), "\0é".repeat(5000));
    assertThat(boot(state, "a", "second")).isEmpty();
    assertThat(boot(state, "a", "third")).containsExactly("second");
  }

  private Set<String> boot(Path directory, String node, String bootId) throws IOException {
    try (BootLog log = BootLog.open(directory, node, bootId, root)) {
      return log.endedBoots();
    }
  }

  private Path log() throws IOException {
    try (Stream<Path> files = Files.list(state)) {
      return files.findFirst().orElseThrow();
    }
  }

  private void put(String name, String text) throws IOException {
    Path file = root.resolve(name);
    Files.createDirectories(file.getParent());
    Files.writeString(file, text + "\n");
  }
}
