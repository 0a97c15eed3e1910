package dev.craid.testing;

import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.io.RandomAccessFile;
import java.lang.ProcessBuilder.Redirect;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.ThreadLocalRandom;

/** A private tgtd on loopback, with one target whose LUNs are files. Configure, then start. */
public final class Tgt implements AutoCloseable {
  private final String tgtd = Tools.require("tgtd");
  private final String tgtadm = Tools.require("tgtadm");
  private final String id = UUID.randomUUID().toString().substring(0, 8);
  private final int port = freePort();
  private final Path folder;
  private final List<Path> files = new ArrayList<>();
  private final List<String> serials = new ArrayList<>();
  private final List<String> settings = new ArrayList<>();
  private int blockBytes = 512;
  private boolean thin;
  private String admitted = "--initiator-address 127.0.0.1";
  private Process daemon;

  /** Keeps its files in a new folder under the given one. */
  public Tgt(Path parent) throws IOException {
    Tools.need("root".equals(System.getProperty("user.name")), "tgtd needs root");
    folder = Files.createDirectories(parent.resolve("tgt-" + id));
  }

  /** A running target with one empty LUN. */
  public static Tgt start(Path parent, long sizeBytes) throws IOException {
    return new Tgt(parent).lun(sizeBytes).start();
  }

  /** Adds an empty LUN. They count from 1. */
  public Tgt lun(long sizeBytes) throws IOException {
    Path file = folder.resolve("lun" + (files.size() + 1));
    try (var sparse = new RandomAccessFile(file.toFile(), "rw")) {
      sparse.setLength(sizeBytes);
    }
    return lun(file);
  }

  public Tgt lun(Path file) {
    files.add(file);
    serials.add(id + "-" + files.size());
    return this;
  }

  /** From the next start on, the LUN claims to be another disk. */
  public Tgt serial(int lun, String serial) {
    serials.set(lun - 1, serial);
    return this;
  }

  /** From the next start on, the LUN is this file, and claims to be the disk that it was. */
  public Tgt swap(int lun, Path file) {
    files.set(lun - 1, file);
    return this;
  }

  /** Admits this initiator name and no other. */
  public Tgt admitOnly(String initiator) {
    admitted = "--initiator-name " + initiator;
    return this;
  }

  public Tgt blockBytes(int bytes) {
    blockBytes = bytes;
    return this;
  }

  public Tgt thin() {
    thin = true;
    return this;
  }

  public Tgt chap(String user, String secret) {
    return account(user, secret, "");
  }

  /** The name and secret that the target proves itself with. */
  public Tgt targetChap(String user, String secret) {
    return account(user, secret, " --outgoing");
  }

  public Tgt digests() {
    return set("HeaderDigest", "CRC32C").set("DataDigest", "CRC32C");
  }

  /** Sets an iSCSI key, or one of tgt's own such as nop_interval. */
  public Tgt set(String name, String value) {
    settings.add("--mode target --op update --tid 1 --name " + name + " --value " + value);
    return this;
  }

  public Tgt start() throws IOException {
    var builder = process(List.of(tgtd, "-f", "--iscsi", "portal=127.0.0.1:" + port));
    daemon = builder.redirectOutput(Redirect.appendTo(folder.resolve("log").toFile())).start();
    boolean started = false;
    try {
      await()
          .pollInterval(Duration.ofMillis(10))
          .atMost(Duration.ofSeconds(30))
          .failFast("tgtd has ended; see " + folder, () -> !daemon.isAlive())
          .ignoreException(IOException.class)
          .untilAsserted(() -> admin("--mode system --op show"));
      admin("--mode target --op new --tid 1 --targetname " + targetName());
      for (int lun = 1; lun <= files.size(); lun++) {
        String unit = "--mode logicalunit --tid 1 --lun " + lun;
        admin(unit + " --op new --blocksize " + blockBytes + " -b", file(lun).toString());
        admin(
            unit + " --op update --params",
            "scsi_id=%1$s,scsi_sn=%1$s,thin_provisioning=%2$d"
                .formatted(serials.get(lun - 1), thin ? 1 : 0));
      }
      for (String setting : settings) {
        admin(setting);
      }
      admin("--mode target --op bind --tid 1 " + admitted);
      started = true;
      return this;
    } finally {
      if (!started) {
        kill();
      }
    }
  }

  public String url() {
    return url(1);
  }

  public String url(int lun) {
    return url(port, lun);
  }

  /** The address through a proxy on another loopback port. */
  public String url(int throughPort, int lun) {
    return "iscsi://127.0.0.1:" + throughPort + "/" + targetName() + "/" + lun;
  }

  public int port() {
    return port;
  }

  public Path file(int lun) {
    return files.get(lun - 1);
  }

  /** SIGKILL. The files stay, and {@link #start} brings the target back without reservations. */
  public void kill() {
    if (daemon != null) {
      daemon.destroyForcibly().onExit().join();
    }
  }

  public void restart() throws IOException {
    kill();
    start();
  }

  public void freeze() throws IOException {
    run(List.of("sh", "-c", "kill -STOP " + daemon.pid()));
  }

  public void thaw() throws IOException {
    run(List.of("sh", "-c", "kill -CONT " + daemon.pid()));
  }

  /** Runs tgtadm with the words of the first argument, then the others as they are. */
  public String admin(String words, String... more) throws IOException {
    var command = new ArrayList<>(List.of(tgtadm, "--lld", "iscsi"));
    command.addAll(List.of(words.split(" ")));
    command.addAll(List.of(more));
    return run(command);
  }

  @Override
  public void close() {
    kill();
  }

  /** An unused loopback port, below those that outgoing connections take while a server is down. */
  public static int freePort() throws IOException {
    for (int attempt = 0; ; attempt++) {
      int candidate = ThreadLocalRandom.current().nextInt(12000, 32000);
      try (var socket = new ServerSocket(candidate, 1, InetAddress.getLoopbackAddress())) {
        return socket.getLocalPort();
      } catch (IOException e) {
        if (attempt == 20) {
          throw e;
        }
      }
    }
  }

  public String targetName() {
    return "iqn.2026-01.dev.craid:" + id;
  }

  private Tgt account(String user, String secret, String direction) {
    settings.add("--mode account --op new --user " + user + " --password " + secret);
    settings.add("--mode account --op bind --tid 1 --user " + user + direction);
    return this;
  }

  private String run(List<String> command) throws IOException {
    Process process = process(command).start();
    try (var reader = process.inputReader()) {
      String output = reader.readAllAsString();
      if (process.onExit().join().exitValue() != 0) {
        throw new IOException(command + ": " + output);
      }
      return output;
    }
  }

  private ProcessBuilder process(List<String> command) {
    var builder = new ProcessBuilder(command).directory(folder.toFile()).redirectErrorStream(true);
    // Relative, because a socket's path is limited to about 100 bytes.
    builder.environment().put("TGT_IPC_SOCKET", "control");
    return builder;
  }
}
