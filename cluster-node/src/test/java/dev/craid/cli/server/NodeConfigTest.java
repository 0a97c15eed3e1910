package dev.craid.cli.server;

import static dev.craid.cli.Ran.craid;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.cli.Ran;
import dev.craid.cli.value.Durations;
import dev.craid.cli.value.HostPort;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.net.InetSocketAddress;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import picocli.CommandLine;

class NodeConfigTest {
  private static final String CONFIG =
      """
      # Grüße
      name = "zoë"
      devices = ["disks/*.img", "iscsi://127.0.0.1/iqn.2026-01.example:a/1"]
      zookeeper = ["127.0.0.1:1", "127.0.0.1:2"]
      nbd = 7000
      read-only = true
      session-timeout = "1 min"
      sync-speed-max = "64MiB/s"
      fence-agent = "true"
      [fence-option]
      password = "hunter2"
      [fence-plug]
      "a.example" = 4
      """;

  @TempDir Path dir;

  private Path file() {
    return dir.resolve("craid.toml");
  }

  private Ran check(byte[] content) throws IOException {
    return craid("node", "--check-config", "--config=" + Files.write(file(), content));
  }

  private Ran check(String text) throws IOException {
    return check(text.getBytes(StandardCharsets.UTF_8));
  }

  private static List<String> values(String printed) {
    return printed.lines().map(line -> line.replaceFirst(" {2}# .*", "")).toList();
  }

  @Test
  void theEffectiveSettingsArePrintedWithoutSecretsAndReadBackTheSame() throws IOException {
    String printed = check(CONFIG).ok();

    assertThat(values(printed))
        .contains(
            "devices = [\""
                + dir
                + "/disks/*.img\", \"iscsi://127.0.0.1/iqn.2026-01.example:a/1\"]",
            "zookeeper = \"127.0.0.1:1,127.0.0.1:2\"",
            "nbd = \"127.0.0.1:7000\"",
            "read-only = true",
            "session-timeout = \"60s\"",
            "sync-speed-max = \"65536K\"",
            "fence-plug = {\"a.example\" = \"4\"}");
    assertThat(printed)
        .contains(file() + ", line 5", "\"15s\"  # default")
        .doesNotContain("hunter2");
    assertThat(values(check(printed).ok())).isEqualTo(values(printed));
  }

  @ParameterizedTest
  @ValueSource(strings = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"})
  void anyEncodingAndLineEndingReadsTheSame(String charset) throws IOException {
    String plain = check(CONFIG).ok();
    for (String text : List.of(CONFIG, "\uFEFF" + CONFIG.replace("\n", "\r\n"))) {
      assertThat(check(text.getBytes(Charset.forName(charset))).ok()).isEqualTo(plain);
    }
  }

  @Test
  void aLegacyCodePageIsNotGuessed() throws IOException {
    check(CONFIG.getBytes(StandardCharsets.ISO_8859_1)).refused("line 1: this is not UTF-8");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '`',
      textBlock =
          """
          sesion_timeout = "5s" | line 2: there is no key 'sesion_timeout'; the nearest is 'session-timeout'
          zookeper = "a:1" | the nearest is 'zookeeper'
          [node] | outside any [section]
          session-timeout = "soon" | line 2: session-timeout: 'soon' is not a duration
          session-timeout = 5s | line 2, column
          name = hunter2 | line 2, column
          name\u00a0= "a" | no-break space
          name = "" | the name is empty
          insecure = "no" | line 2: insecure must be true or false
          name = ["a"] | line 2: name must be text
          devices = ["b"] | previously defined
          [fence-option];read-only = true | line 3: move read-only above
          fence-agent = "true";fence-option = { port = 4 } | use --fence-plug
          nbd = "0.0.0.0:7000" | is not a loopback address
          tls-dir = "nowhere" | nowhere
          """)
  void aMistakeIsNamed(String lines, String text) throws IOException {
    Ran ran = check("devices = [\"a\"]\n" + lines.replace(';', '\n'));
    ran.refused(text);
    assertThat(ran.err()).doesNotContain("hunter2");
  }

  @Test
  void flagsOverrideVariablesWhichOverrideTheFile() throws IOException {
    var command = new NodeCommand();
    var line =
        new CommandLine(command, CommandLine.defaultFactory()) {
          final StringWriter warnings = new StringWriter();
        };
    line.setErr(new PrintWriter(line.warnings))
        .registerConverter(Duration.class, Durations::parse)
        .registerConverter(InetSocketAddress.class, HostPort::parse)
        .parseArgs("--name=flag", "--insecure=false", "--fence-plug=b=1", "--fence-plug=c=2");

    new NodeLayers(line.getCommandSpec())
        .apply(
            null,
            Map.of(
                "CRAID_NODE_CONFIG", Files.writeString(file(), CONFIG).toString(),
                "CRAID_NODE_NAME", "variable",
                "CRAID_NODE_INSECURE", "1",
                "CRAID_NODE_READ_ONLY", "no",
                "CRAID_NODE_DEVICES", "/a /b",
                "CRAID_NODE_HTPP", "1",
                "CRAID_ADMIN", "1"));

    assertThat(command.name).isEqualTo("flag");
    assertThat(command.insecure).isFalse();
    assertThat(command.readOnly).isFalse();
    assertThat(command.devices).containsExactly("/a", "/b");
    assertThat(command.fence.plugs).containsExactly("b=1", "c=2");
    assertThat(command.nbd.getPort()).isEqualTo(7000);
    assertThat(command.admin.getPort()).isEqualTo(10810);
    assertThat(line.warnings.toString())
        .contains("CRAID_NODE_HTPP is ignored; the nearest setting is CRAID_NODE_HTTP");
  }

  @Test
  void iscsiSettingsAreKeysAndAreRefusedUnderThoseNames() throws IOException {
    Files.writeString(dir.resolve("secret"), "hunter2hunter2\n");
    String start = "devices = [\"a.img\"]\niscsi-digests = true\niscsi-chap-user = \"u\"\n";
    assertThat(check(start + "iscsi-chap-secret-file = \"secret\"").out())
        .contains("iscsi-digests = true", "iscsi-chap-user")
        .doesNotContain("hunter2");
    check(start).refused("set iscsi-chap-user and iscsi-chap-secret-file");
    check(start + "journal-mode = \"write-back\"").refused("craid tune");
  }

  @Test
  void theSampleIsValidAndItsCommentedKeysExist() throws IOException {
    String sample =
        Files.readString(Tools.projectRoot().resolve("cluster-node/src/dist/craid.toml"));
    assertThat(check(sample).ok()).contains("/srv/craid/*.img");
    check(sample.replaceAll("(?m)^#(?=\\S)", "")).refused("/etc/craid/tls");
  }
}
