package dev.craid.cli.value;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.node.Listeners;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import picocli.CommandLine.TypeConversionException;

class ConvertersTest {
  @ParameterizedTest
  @CsvSource({
    "64M,67108864", "64MiB,67108864", "64m,67108864", "64 MB,67108864", "512,524288",
    "8s,4096", "4096B,4096", "1.5G,1610612736", "2T,2199023255552", "0,0"
  })
  void sizesTakeMdadmsUnits(String text, long bytes) {
    assertThat(Sizes.parse(text)).isEqualTo(bytes);
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "-1", "M", "1X", "1.5B", "8192P", "99999999999999999999", "1e3"})
  void badSizesAreRefused(String text) {
    assertThatThrownBy(() -> Sizes.parse(text)).isInstanceOf(TypeConversionException.class);
  }

  @ParameterizedTest
  @CsvSource({
    "5s,5000",
    "5,5000",
    "500ms,500",
    "1.5s,1500",
    "2m05s,125000",
    "1h30m,5400000",
    "2min,120000"
  })
  void durationsReadAsTypedAndAsPrinted(String text, long millis) {
    assertThat(Durations.parse(text)).hasMillis(millis);
    assertThat(Durations.parse(Durations.format(Duration.ofMillis(millis)))).hasMillis(millis);
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "-5s", "s", "5x", "5s later", "99999999999999999999s"})
  void badDurationsAreRefused(String text) {
    assertThatThrownBy(() -> Durations.parse(text)).isInstanceOf(TypeConversionException.class);
  }

  @ParameterizedTest
  @CsvSource({
    "a.example:1,a.example:1",
    "[::1]:65535,[::1]:65535",
    "80,127.0.0.1:80",
    ":80,127.0.0.1:80"
  })
  void addressesDefaultToLoopback(String text, String full) {
    assertThat(Listeners.text(HostPort.parse(text))).isEqualTo(full);
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "host", "host:0", "host:65536", "::1:80", "http://host:80"})
  void badAddressesAreRefused(String text) {
    assertThatThrownBy(() -> HostPort.parse(text)).isInstanceOf(TypeConversionException.class);
  }

  @Test
  void onlyPathsAreMadeAbsolute() {
    String here = Path.of("").toAbsolutePath().toString();
    assertThat(Names.member("./a.img")).isEqualTo(here + "/a.img");
    assertThat(Names.member("link/../a.img")).isEqualTo(here + "/link/../a.img");
    for (String name :
        new String[] {
          "iscsi://host/iqn.2000-01.example:a/1",
          "0123abcd:0123abcd:0123abcd:0123abcd",
          "0123abcd-0123-abcd-0123-abcd0123abcd"
        }) {
      assertThat(Names.member(name)).isEqualTo(name);
    }
  }
}
