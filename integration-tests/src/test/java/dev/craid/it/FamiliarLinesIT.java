package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.cli.Craid;
import dev.craid.node.Listeners;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.FreePorts;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Files;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Gives the kernel and a node the same commands, and compares what they print. */
@Timeout(900)
class FamiliarLinesIT {
  private static final Duration BOOT_LIMIT = Duration.ofMinutes(12);

  /** Each line is a tool and its arguments. @a is a disk. */
  private static final List<String> MD_STEPS =
      """
      mdadm --create /dev/md1 -R -e1.2 -l1 -n2 -x1 -z 4M -b internal --bitmap-chunk=64K --assume-clean @a @b @c
      mdadm -C /dev/md2 -R -e1.2 -l10 -n3 -pf2 -c64 -z 4M -b internal --bitmap-chunk=1M --assume-clean @d @e missing
      mdadm -C /dev/md3 -R -e1.2 -l10 -n2 -z 4M -b none --assume-clean @f @g
      mdadm -C /dev/md4 -R -e1.2 -l1 -n2 -z 4M -b none --assume-clean @h -W @i
      mdadm /dev/md4 --fail @h
      """
          .lines()
          .toList();

  /**
   * By name. The kernel runs raid10 only with metadata devices, and with its format spelled out.
   */
  private static final Map<String, String> TABLES =
      new TreeMap<>(
          Map.of(
              "mirror",
              "0 8192 raid raid1 12 64 write_mostly 1 max_recovery_rate 9000 region_size 1024 nosync"
                  + " min_recovery_rate 20 daemon_sleep 7000 3 - @j - @k - -",
              "far",
              "0 8192 raid raid10 8 128 raid10_format far raid10_copies 2 nosync region_size 1024"
                  + " 2 +x @l +y @m",
              "near",
              "0 6144 raid raid10 8 128 nosync region_size 1024 raid10_copies 2 raid10_format near"
                  + " 3 +x @n +y @o +z @p",
              "offset",
              "0 8192 raid raid10 8 128 nosync region_size 1024 raid10_copies 2 raid10_format offset"
                  + " 2 +x @q +y @r",
              "raid5",
              "0 16384 raid raid5_ls 6 128 nosync stripe_cache 512 region_size 1024 3 +x @s +y @t +z @u",
              "raid0",
              "0 16384 raid raid0 1 128 2 - @v - @w"));

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void mdstatAndDmLinesAreTheKernels() throws Exception {
    Running kernel = bootKernel();
    for (char disk = 'a'; disk <= 'w'; disk++) {
      cluster.sparse(6 << 20, "vd" + disk + ".img");
    }
    cluster.startNodes(1, "--session-timeout=30s");

    for (String step : MD_STEPS) {
      String[] words = step.substring("mdadm ".length()).split(" ", -1);
      if (step.contains(" -R ")) {
        var _ = craid(words) + call("--assemble", words[1]);
      } else {
        var _ = call(words);
      }
    }
    String mdstat = call("mdstat");
    var dm = new ArrayList<String>();
    var present = new ArrayList<String>();
    for (String name : TABLES.keySet()) {
      dm.add(call("dm", "create", name, "--table", TABLES.get(name).replaceAll("\\+.", "-")));
      present.add(call("dm", "table", name));
      dm.add(call("dm", "status", name));
      if (!name.equals("raid0")) {
        dm.add(call("dm", "message", name, "0", "frozen") + call("dm", "status", name));
      }
    }
    String[] linux = kernel.await(BOOT_LIMIT).ok().out().replace("\r", "").split("----\n", -1);

    assertThat(arrays(mdstat)).hasSize(4).isEqualTo(arrays(linux[0]));
    List<String> expected = linux[1].lines().map(FamiliarLinesIT::comparable).toList();
    assertThat(dm.stream().map(FamiliarLinesIT::comparable)).containsExactlyElementsOf(expected);
    assertThat(present.stream().map(FamiliarLinesIT::comparable))
        .containsExactlyElementsOf(
            expected.stream()
                .filter(line -> line.contains("- DISK"))
                .map(line -> line.replaceFirst(" 8 (\\d+) nosync", " 7 $1"))
                .map(line -> line.replaceFirst(" 6 128 nosync", " 5 128"))
                .map(line -> line.replaceFirst(" 12 0 nosync", " 11 0"))
                .toList());
  }

  @Test
  void aTableRebuildsADeviceAndNeedsNoNodeWithoutRates() throws Exception {
    cluster.noise(6 << 20, "vda.img", "vdb.img");
    String table = "0 8192 raid raid1 3 0 rebuild 0 2 - @a - @b";
    String nobody = "--admin=" + Listeners.text(FreePorts.take());
    assertThat(craid("dm", "create", "v", nobody, "--table", table)).contains("rebuild 0");

    cluster.startNodes(1, "--session-timeout=30s");
    var _ = call("--wait", "v");

    assertThat(call("dm", "status", "v"))
        .isEqualTo("0 8192 raid raid1 2 AA 8192/8192 idle 0 2048 -\n");
    assertThat(call("dm", "table", "v")).containsSubsequence("vda.img", "vdb.img");
    cluster.assertCopiesEqual("vda.img", "vdb.img");
  }

  private Running bootKernel() throws IOException {
    Tools.require("qemu-system-x86_64");
    var script = new ArrayList<>(List.of("set -e", "modprobe -a raid0 raid1 raid10 dm-raid"));
    MD_STEPS.forEach(step -> script.add(step + " >/dev/null 2>&1"));
    script.addAll(List.of("cat /proc/mdstat", "echo ----"));
    TABLES.forEach(
        (name, table) ->
            script.add(
                """
                for disk in +x +y +z; do dd if=/dev/zero of=$disk bs=64k count=1 conv=fsync 2>/dev/null; done
                dmsetup --noudevsync create v --table 'TABLE'
                dmsetup table v
                until dmsetup status v | grep idle; do sleep 0.1; done
                if dmsetup message v 0 frozen 2>/dev/null; then dmsetup status v; fi
                dmsetup --noudevsync remove v
                """
                    .replace("TABLE", table)));
    Files.writeString(
        cluster.path("script"), String.join("\n", script).replaceAll("[@+]([a-z])", "/dev/vd$1"));
    var command =
        new ArrayList<>(
            List.of(
                Tools.projectRoot().resolve("integration-tests/linux/linux-md").toString(),
                "--timeout",
                Long.toString(BOOT_LIMIT.toSeconds()),
                "script"));
    for (char disk = 'a'; disk <= 'z'; disk++) {
      cluster.sparse(6 << 20, disk + ".linux");
      command.add(disk + ".linux");
    }
    return cluster.start(new ProcessBuilder(command));
  }

  /** In any order, and without the pages in use, which the kernel frees some seconds late. */
  private static Set<String> arrays(String mdstat) {
    assertThat(mdstat)
        .startsWith("Personalities : [raid0] [raid1] [raid10] [raid6] [raid5] [raid4] ")
        .endsWith("\nunused devices: <none>\n");
    return Pattern.compile("(?m)^md.*\n( .*\n)+\n?")
        .matcher(mdstat.replace(".img", "").replaceAll("\\d+(/\\d+ pages) \\[\\d+KB]", "$1"))
        .results()
        .map(array -> array.group())
        .collect(Collectors.toSet());
  }

  /** Without the names of devices, or the data offset, which is 0 beside a metadata device. */
  private static String comparable(String line) {
    return line.strip()
        .replaceAll("(-|\\d+:\\d+) (\\d+:\\d+|/\\S+)", "- DISK")
        .replaceFirst("( (idle|frozen) \\d+) \\d+ -$", "$1 OFFSET -");
  }

  private String call(String... arguments) {
    var whole = new ArrayList<>(List.of(arguments));
    whole.add("--admin=" + cluster.node(1).adminAddress());
    whole.add("--timeout=2m");
    return craid(whole.toArray(String[]::new));
  }

  /** In this process, which saves a JVM for each of some thirty commands. */
  private String craid(String... arguments) {
    String disk = Matcher.quoteReplacement(cluster.path("vd").toString()) + "$1.img";
    var out = new StringWriter();
    int status =
        Craid.run(
            new PrintWriter(out),
            new PrintWriter(out),
            Stream.of(arguments)
                .map(word -> word.replaceAll("@([a-z])", disk))
                .toArray(String[]::new));
    assertThat(status).as("%s: %s", List.of(arguments), out).isZero();
    return out.toString();
  }
}
