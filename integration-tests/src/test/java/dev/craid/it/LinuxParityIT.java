package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.cli.Craid;
import dev.craid.proto.ArrayRequest;
import dev.craid.proto.JournalMode;
import dev.craid.proto.TuneRequest;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.PrintWriter;
import java.io.RandomAccessFile;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * Linux md, in an emulated guest, assembles our striped arrays, and replays the logs that we leave.
 */
final class LinuxParityIT {
  private static final int MIB = 1 << 20;
  private static final int CHUNK = 16 << 10;
  private static final boolean EVERY_LAYOUT = Boolean.getBoolean("craid.long");

  /** Prints a line for each array: whether it needed a resync, its mismatches, and its sha256. */
  private static final String SCRIPT =
      """
      set -e
      modprobe loop
      md=/sys/block/md0/md
      idle() { while [ "$(cat $md/sync_action)" != idle ]; do sleep 0.05; done; }
      check() {
        loops=
        for file in /share/$1.?.img; do
          loop=$(losetup -f)
          losetup $loop $file
          loops="$loops $loop"
        done
        dmesg -c >/dev/null
        mdadm --assemble --run /dev/md0 $loops
        mismatches=0
        if [ -e $md/sync_action ]; then
          idle
          echo check >$md/sync_action
          idle
          mismatches=$(cat $md/mismatch_cnt)
        fi
        sum=$(dd if=/dev/md0 bs=1M iflag=direct status=none | sha256sum | cut -c 1-64)
        echo "$1 resyncs=$(dmesg | grep -c 'resync of' || :) mismatches=$mismatches $sum"
        mdadm --stop /dev/md0
        for loop in $loops; do losetup -d $loop; done
      }
      """;

  @RegisterExtension final Cluster cluster = new Cluster();

  private final Map<String, String> arrays = new LinkedHashMap<>();

  @Test
  @Timeout(900)
  void eachLevelAndLayoutAndADirtyLogOfEachKind() throws Exception {
    Tools.require("qemu-system-x86_64");
    Tools.require("apt-get");
    create("raid0", 3, "--level=0");
    create("dirty-ppl", 4, "--level=5");
    create("dirty-fresh-ppl", 4, "--level=5");
    cluster.sparse(6 * MIB, "dirty-journal.9.img");
    create(
        "dirty-journal", 5, "--level=6", "--write-journal=" + cluster.path("dirty-journal.9.img"));
    if (EVERY_LAYOUT) {
      create("raid4", 4, "--level=4");
      String both =
          "left-asymmetric right-asymmetric left-symmetric right-symmetric parity-first parity-last";
      for (String layout : both.split(" ", -1)) {
        create("5" + layout, 4, "--level=5", "--layout=" + layout);
      }
      for (String layout :
          (both
                  + " ddf-zero-restart ddf-N-restart ddf-N-continue left-asymmetric-6 right-asymmetric-6 left-symmetric-6 right-symmetric-6 parity-first-6")
              .split(" ", -1)) {
        create("6" + layout, 5, "--level=6", "--layout=" + layout);
      }
    }
    ScratchNode node = cluster.startNodes(1).getFirst();
    for (String name : List.copyOf(arrays.keySet())) {
      cluster.awaitIdle(node, name);
      // So that it is not marked clean for being idle.
      var _ =
          node.admin()
              .tune(TuneRequest.newBuilder().setArray(name).setBitmapDelaySeconds(3600).build());
      if (name.equals("dirty-fresh-ppl")) {
        // Three of its logs keep the entry that they start with.
        cluster.write(node, name, 512, Cluster.bytes(5, 512));
        arrays.put(name, Digests.ofExport(node, name));
        continue;
      }
      cluster.write(node, name, 512, Cluster.bytes(name.hashCode(), MIB + CHUNK));
      cluster.write(node, name, 2 * MIB + CHUNK, Cluster.bytes(1, 512));
      arrays.put(name, Digests.ofExport(node, name));
      if (!name.startsWith("dirty")) {
        var _ = node.admin().stop(ArrayRequest.newBuilder().setArray(name).build());
      }
    }
    leaveDirty(node);

    Path script =
        Files.writeString(
            cluster.path("guest.sh"),
            SCRIPT
                + arrays.keySet().stream()
                    .map(name -> "check " + name + "\n")
                    .collect(Collectors.joining()));
    var guest =
        new ProcessBuilder(
            Tools.projectRoot().resolve("integration-tests/linux/linux-md").toString(),
            "--timeout",
            "800",
            "--share",
            cluster.path("").toString(),
            script.toString());
    guest.environment().put("LINUX_MD_CONSOLE", cluster.path("console.log").toString());
    Result result = cluster.start(guest).await(Duration.ofMinutes(14)).ok();

    assertThat(result.out().lines())
        .as("%s", result)
        .containsSubsequence(
            arrays.entrySet().stream()
                .map(
                    array ->
                        "%s resyncs=0 mismatches=0 %s".formatted(array.getKey(), array.getValue()))
                .toList());
  }

  /**
   * Takes each last write off the members again, in part or whole, so that only its log can mend
   * it.
   */
  private void leaveDirty(ScratchNode node) throws Exception {
    var _ =
        node.admin()
            .tune(
                TuneRequest.newBuilder()
                    .setArray("dirty-journal")
                    .setJournalMode(JournalMode.JOURNAL_MODE_WRITE_BACK)
                    .build());
    // Each log then lists full stripes ahead, but for the one that the next write replaces.
    cluster.write(node, "dirty-ppl", 0, Cluster.bytes(4, 12 * CHUNK));
    byte[] parity = Files.readAllBytes(cluster.path("dirty-ppl.3.img"));
    cluster.write(node, "dirty-ppl", CHUNK + 512, Cluster.bytes(2, 1024));
    arrays.put("dirty-ppl", Digests.ofExport(node, "dirty-ppl"));
    byte[] expected;
    byte[] last = Cluster.bytes(3, 8192);
    try (NbdClient client = node.connect("dirty-journal")) {
      expected = client.read(0, (int) client.sizeBytes());
      client.write(CHUNK - 4096, last);
    }
    node.kill();
    System.arraycopy(last, 0, expected, CHUNK - 4096, last.length);
    arrays.put("dirty-journal", Digests.of(expected));
    try (var file = new RandomAccessFile(cluster.path("dirty-ppl.3.img").toFile(), "rw")) {
      file.seek(2 * MIB);
      file.write(parity, 2 * MIB, CHUNK);
    }
  }

  private void create(String name, int members, String... options) throws Exception {
    String[] files =
        IntStream.range(0, members)
            .mapToObj(number -> name + "." + number + ".img")
            .toArray(String[]::new);
    cluster.noise(3 * MIB, files);
    var arguments = new ArrayList<>(List.of("create", name, "--force", "--chunk=16K", "--size=1M"));
    arguments.addAll(List.of(options));
    Stream.of(files).forEach(file -> arguments.add(cluster.path(file).toString()));
    var errors = new StringWriter();
    var to = new PrintWriter(errors);
    assertThat(Craid.run(to, to, arguments.toArray(String[]::new))).as("%s", errors).isZero();
    arrays.put(name, "");
  }
}
