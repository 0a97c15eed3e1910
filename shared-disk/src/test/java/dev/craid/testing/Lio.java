package dev.craid.testing;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.net.InetAddress;
import java.net.Socket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/** Linux's own target, in an emulated guest on loopback. It is costly, so tests share one. */
public final class Lio implements AutoCloseable {
  /** The first boot on a machine also builds the guest. */
  private static final Duration BOOT_LIMIT = Duration.ofMinutes(8);

  private static final String CONFIG = "/sys/kernel/config/target";
  private static final String BOOT =
      """
      set -e
      modprobe -a dm-delay target_core_iblock iscsi_target_mod
      mount -t configfs config /sys/kernel/config
      mkdir %s/iscsi
      socat -d -d TCP-LISTEN:23,fork,reuseaddr EXEC:sh,stderr 2>&1
      """
          .formatted(CONFIG);

  /** A target with one LUN, whose disk can be made to stall. */
  public final class Lun {
    private final String name;
    private final int number;
    private final Path file;

    private Lun(String name, int number, Path file) {
      this.name = name;
      this.number = number;
      this.file = file;
    }

    public String targetName() {
      return "iqn.2026-01.dev.craid:" + name;
    }

    public String url() {
      return url(port);
    }

    /** The address through a proxy on another loopback port. */
    public String url(int throughPort) {
      return "iscsi://127.0.0.1:" + throughPort + "/" + targetName() + "/" + number;
    }

    public Path file() {
      return file;
    }

    /** Admits these initiators by name. */
    public Lun admit(String... initiators) throws IOException {
      var script = new StringBuilder();
      for (String initiator : initiators) {
        script.append(
            "mkdir -p acls/%1$s/lun_%2$d; ln -s $PWD/lun/lun_%2$d acls/%1$s/lun_%2$d/disk\n"
                .formatted(initiator, number));
      }
      return configure(script.toString());
    }

    /** Admits every initiator, and lets it write. */
    public Lun demoMode() throws IOException {
      return configure("echo 1 >attrib/generate_node_acls; echo 0 >attrib/demo_mode_write_protect");
    }

    /** Runs a script in the folder of the portal group. The backstore's folder is $store. */
    public Lun configure(String script) throws IOException {
      run(
          "store=%s/core/iblock_0/%s; cd %1$s/iscsi/%s/tpgt_1\n%s"
              .formatted(CONFIG, name, targetName(), script));
      return this;
    }

    /** From now on, requests wait below LIO. */
    public void stall() throws IOException {
      run("dmsetup suspend --nolockfs " + name);
    }

    public void resume() throws IOException {
      run("dmsetup resume " + name);
    }

    /** Makes each write take this long below LIO, as on a real disk. */
    public Lun delayWrites(Duration delay) throws IOException {
      run(
          "set -- $(dmsetup table %1$s); dmsetup reload %1$s --table \"0 $2 delay $4 0 0 $4 0 %2$d\"; dmsetup resume %1$s"
              .formatted(name, delay.toMillis()));
      return this;
    }

    /** LIO's own list of who is registered. */
    public String registrations() throws IOException {
      return run("cat %s/core/iblock_0/%s/pr/res_pr_registered_i_pts".formatted(CONFIG, name));
    }
  }

  private final int port = Tgt.freePort();
  private final int shellPort = Tgt.freePort();
  private final List<Path> files = new ArrayList<>();
  private final Process guest;
  private int used;

  /** Boots with this many disks, at most 25, each of which can become a LUN. */
  public Lio(Path folder, int disks, long diskBytes) throws IOException {
    Tools.require("qemu-system-x86_64");
    Tools.require("apt-get");
    var command =
        new ArrayList<>(
            List.of(
                Tools.projectRoot().resolve("integration-tests/linux/linux-md").toString(),
                "--timeout",
                "1800",
                "--expose",
                port + ":3260",
                "--expose",
                shellPort + ":23",
                Files.writeString(folder.resolve("lio.sh"), BOOT).toString()));
    while (files.size() < disks) {
      files.add(folder.resolve("lio-" + files.size() + ".disk"));
      try (var sparse = new RandomAccessFile(files.getLast().toFile(), "rw")) {
        sparse.setLength(diskBytes);
      }
      command.add(files.getLast().toString());
    }
    Path output = folder.resolve("lio.out");
    var builder = new ProcessBuilder(command).redirectErrorStream(true);
    builder.environment().put("LINUX_MD_CONSOLE", folder.resolve("lio-console.log").toString());
    guest = builder.redirectOutput(output.toFile()).start();
    try {
      await()
          .atMost(BOOT_LIMIT)
          .until(() -> !guest.isAlive() || Files.readString(output).contains("listening on"));
      if (!guest.isAlive()) {
        throw new IOException("the guest has ended: " + Files.readString(output));
      }
    } catch (IOException | RuntimeException e) {
      close();
      throw e;
    }
  }

  public int port() {
    return port;
  }

  /** Exports the next disk under this number. It admits nobody yet. */
  public Lun newLun(int number) throws IOException {
    return newLun(number, "LIO-ORG");
  }

  public Lun newLun(int number, String vendor) throws IOException {
    char letter = (char) ('a' + used);
    var lun = new Lun("disk-" + letter, number, files.get(used++));
    run(
        """
        dmsetup create %2$s --table "0 %6$d linear /dev/vd%3$c 0"
        dmsetup mknodes %2$s
        store=%1$s/core/iblock_0/%2$s group=%1$s/iscsi/%4$s/tpgt_1
        mkdir -p $store $group/lun/lun_%5$d $group/np/0.0.0.0:3260
        echo udev_path=/dev/mapper/%2$s >$store/control
        echo 1 >$store/enable
        echo 5eed00%7$02x >$store/wwn/vpd_unit_serial
        echo %8$s >$store/wwn/vendor_id
        ln -s $store $group/lun/lun_%5$d/disk
        echo 0 >$group/attrib/authentication
        echo 1 >$group/enable
        """
            .formatted(
                CONFIG,
                lun.name,
                letter,
                lun.targetName(),
                number,
                Files.size(lun.file) / 512,
                used,
                vendor));
    return lun;
  }

  /** Whether LIO has given up a connection, and waits for that connection's commands. */
  public boolean isClosingAConnection() throws IOException {
    return run("cat /proc/*/stack || :").contains("iscsit_close_connection");
  }

  /** Runs a script in the guest, which must succeed, and returns its output. */
  public String run(String script) throws IOException {
    try (var shell = new Socket(InetAddress.getLoopbackAddress(), shellPort)) {
      shell.setSoTimeout(60_000);
      shell
          .getOutputStream()
          .write(
              "(set -e\n%s\n) </dev/null; echo status $?; exit\n"
                  .formatted(script)
                  .getBytes(UTF_8));
      String output = new String(shell.getInputStream().readAllBytes(), UTF_8);
      if (!output.endsWith("status 0\n")) {
        throw new IOException(script + ": " + output);
      }
      return output.substring(0, output.lastIndexOf("status 0"));
    }
  }

  @Override
  public void close() {
    guest.destroy();
    guest.onExit().join();
  }
}
