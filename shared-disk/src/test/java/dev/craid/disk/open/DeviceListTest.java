package dev.craid.disk.open;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class DeviceListTest {
  private static final String LUN = "iscsi://[::1]:3260/iqn.2000-01.test:a/1";

  @TempDir Path folder;

  @Test
  void globsAreExpandedAfreshAndSorted() throws IOException {
    DeviceList list = DeviceList.of(Arrays.asList(LUN, at("box?/*.img"), at("missing")));
    assertThat(list.addresses()).containsExactly(at("missing"), LUN);
    for (String name :
        new String[] {"box2/a.img", "box1/b.img", "box1/.c.img", "box1/d.img/e.img"}) {
      create(name);
    }
    assertThat(list.addresses())
        .containsExactly(at("box1/b.img"), at("box2/a.img"), at("missing"), LUN);
    assertThat(list.isLiteral(at("missing"))).isTrue();
    assertThat(list.isLiteral(LUN)).isTrue();
    assertThat(list.isLiteral(at("box1/b.img"))).isFalse();
    assertThat(list.resolve(LUN)).contains(LUN);
    assertThat(list.resolve(LUN + "0")).isEmpty();
  }

  @Test
  void aFileWithSeveralNamesIsListedOnceUnderItsLiteralOne() throws IOException {
    Path disk = create("z");
    Files.createLink(folder.resolve("hard"), disk);
    Files.createSymbolicLink(folder.resolve("soft"), disk);
    DeviceList list = of("*", "z");
    assertThat(list.addresses()).containsExactly(at("z"));
    assertThat(list.resolve(at("soft"))).contains(at("z"));
    assertThat(list.isLiteral(at("hard"))).isTrue();
  }

  @Test
  void neitherDotsNorLinksLeadOutside() throws IOException {
    create("disks/a");
    Path secret = create("private/secret");
    Files.createSymbolicLink(folder.resolve("disks/door"), secret.getParent());
    DeviceList list = of("disks/*");
    for (String outside :
        new String[] {
          "disks/../private/secret",
          "disks/door/secret",
          "disks/door/../a",
          "disks/new",
          "disks/*",
          "disks/a\0"
        }) {
      assertThat(list.resolve(at(outside))).as(outside).isEmpty();
    }
    assertThat(list.resolve(at("private/../disks/./a"))).contains(at("disks/a"));
  }

  @Test
  void aLinkThatTheListMatchesStandsForItsTarget() throws IOException {
    Path disk = create("sda");
    Files.createSymbolicLink(Files.createDirectory(folder.resolve("by-id")).resolve("wwn-1"), disk);
    assertThat(of("by-id/wwn-*").resolve(at("sda"))).contains(at("by-id/wwn-1"));
  }

  @Test
  void anExistingNameIsNoGlobAndABadGlobIsRefused() throws IOException {
    create("a[1]");
    create("a1");
    assertThat(of("a[1]").addresses()).containsExactly(at("a[1]"));
    assertThatIllegalArgumentException()
        .isThrownBy(() -> of("a["))
        .withMessageContaining("not a valid pattern")
        .withMessageNotContaining("\n");
  }

  private DeviceList of(String... entries) {
    return DeviceList.of(Arrays.stream(entries).map(this::at).toList());
  }

  private String at(String name) {
    return folder + "/" + name;
  }

  private Path create(String name) throws IOException {
    Files.createDirectories(folder.resolve(name).getParent());
    return Files.createFile(folder.resolve(name));
  }
}
