package dev.craid.disk.iscsi;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class IscsiSettingsTest {
  @Test
  void parsesAddresses() throws IOException {
    assertThat(IscsiAddress.parse("iscsi://box/iqn.a:b/1"))
        .isEqualTo(new IscsiAddress("iscsi://box/iqn.a:b/1", "box", 3260, "iqn.a:b", 1));
    var other = IscsiAddress.parse("iscsi://[::1]:99/iqn.a/300");
    assertThat(other.host()).isEqualTo("::1");
    assertThat(other.port()).isEqualTo(99);
    assertThat(other.lunFields().getFirst()).isEqualTo(0x412c_0000_0000_0000L);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "iscsi://user:hunter2@box/iqn.a/1",
        "iscsi://user%hunter2@box/iqn.a/1",
        "ISCSI://user:hunter2@box/iqn.a/1",
        "iscsi://box/iqn.a/1?target_password=hunter2",
        "iscsi://user:hunter2/iqn.a/1",
        "iscsi://box/iqn.a",
        "iscsi://box:70000/iqn.a/1",
        "iscsi://box/iqn.a/16384",
        "iscsi://box/iqn\0a/1"
      })
  void refusesBadAddressesWithoutRepeatingPasswords(String address) {
    assertThat(IscsiDevice.isAddress(address)).isTrue();
    assertThatIOException()
        .isThrownBy(() -> IscsiAddress.parse(address))
        .withMessageNotContaining("hunter2");
  }

  @Test
  void readsSecretsFromFilesAndNeverShowsThem(@TempDir Path folder) throws IOException {
    Path file = Files.writeString(folder.resolve("secret"), "hunter2\n");
    var options =
        IscsiOptions.from(
            Map.of(
                "CRAID_ISCSI_CHAP_USER", "node",
                "CRAID_ISCSI_CHAP_SECRET_FILE", file.toString(),
                "CRAID_ISCSI_TARGET_CHAP_USER", "box",
                "CRAID_ISCSI_TARGET_CHAP_SECRET", "hunter3",
                "CRAID_ISCSI_RECONNECT_LIMIT", "40s"));

    assertThat(options.chap().secret()).isEqualTo("hunter2");
    assertThat(options.targetChap().secret()).isEqualTo("hunter3");
    assertThat(options.reconnectLimit()).isEqualTo(Duration.ofSeconds(40));
    assertThat(options.toString()).doesNotContain("hunter");
    assertThat(IscsiOptions.from(Map.of())).isEqualTo(IscsiOptions.DEFAULTS);
  }

  @Test
  void eachNodeGetsAValidNameOfItsOwnUnlessOneWasChosen() throws IOException {
    String shared = "iqn.2026-01.dev.craid:node";
    assertThat(IscsiOptions.DEFAULTS.forNode("host-1.lan").initiatorNames())
        .containsExactly(shared + ".host-1.lan", shared);
    assertThat(
            Stream.of("a-b", "a b", "a_b", "A-b", "ü", "ö", "x".repeat(300), "x".repeat(301))
                .map(node -> IscsiOptions.DEFAULTS.forNode(node).initiatorNames().getFirst()))
        .doesNotHaveDuplicates()
        .allMatch(name -> name.matches("[a-z0-9.:-]{1,223}"));
    var chosen = IscsiOptions.from(Map.of("CRAID_ISCSI_INITIATOR_NAME", shared));
    assertThat(chosen.forNode("a").initiatorNames()).containsExactly(shared);
    assertThat(Nexus.stable("a", 300).isid()).isEqualTo(0x80_637261_012cL);
  }

  @ParameterizedTest
  @CsvSource({"CHAP_USER, node", "CHAP_SECRET, hunter2", "DIGESTS, maybe", "TIMEOUT, 5"})
  void namesTheBadSetting(String name, String value) {
    assertThatIOException()
        .isThrownBy(() -> IscsiOptions.from(Map.of("CRAID_ISCSI_" + name, value)))
        .withMessageContaining("CRAID_ISCSI_" + name)
        .withMessageNotContaining("hunter2");
  }
}
