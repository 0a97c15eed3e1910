package dev.craid.tools.drill.cluster;

import dev.craid.node.Listeners;
import dev.craid.support.task.Waits;
import dev.craid.tools.scratch.Child;
import dev.craid.tools.scratch.FreePorts;
import dev.craid.tools.scratch.Poll;
import java.io.IOException;
import java.lang.ProcessBuilder.Redirect;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A private tgtd on loopback that serves one file, behind a link. It needs no root. */
public final class TgtServer implements AutoCloseable {
  private static final Duration TIMEOUT = Duration.ofSeconds(30);

  public final TcpRelay link;
  public final LunDefects defects = new LunDefects();
  private final InetSocketAddress portal = FreePorts.take();
  private final Path file;
  private final Path log;
  private final String name;
  private volatile @Nullable Child daemon;

  TgtServer(String name, Path file, Path logDir) throws IOException {
    this.name = name;
    this.file = file;
    log = logDir.resolve("tgtd-" + name + ".log");
    link = new TcpRelay(portal, defects::newTap);
  }

  public static boolean isInstalled() {
    return find("tgtd").isPresent() && find("tgtadm").isPresent();
  }

  private static Optional<Path> find(String program) {
    return Stream.of((System.getenv("PATH") + ":/usr/sbin:/sbin").split(":"))
        .map(folder -> Path.of(folder, program).toAbsolutePath())
        .filter(Files::isExecutable)
        .findFirst();
  }

  String url() {
    return "iscsi://" + Listeners.text(link.address) + "/" + iqn() + "/1";
  }

  private String iqn() {
    return "iqn.2026-01.dev.craid:drill-" + name;
  }

  /** The link stays cut until the LUN is there, as a storage box opens its port last. */
  public void start() throws IOException, InterruptedException {
    link.cut();
    Child started = run("tgtd", "-f --iscsi portal=" + Listeners.text(portal));
    daemon = started;
    Poll.until(
        "tgtd to start; see " + log,
        TIMEOUT,
        () -> {
          if (!started.isAlive()) {
            throw new IOException("tgtd did not start; see " + log);
          }
          return admin("--mode system --op show");
        });
    for (String command :
        List.of(
            "--mode target --op new --tid 1 --targetname " + iqn(),
            "--mode logicalunit --op new --tid 1 --lun 1 -b " + file.getFileName(),
            "--mode logicalunit --op update --tid 1 --lun 1 --params scsi_id=%1$s,scsi_sn=%1$s"
                .formatted(name),
            "--mode target --op update --tid 1 --name nop_interval --value 2",
            "--mode target --op update --tid 1 --name nop_count --value 3",
            "--mode target --op bind --tid 1 --initiator-address 127.0.0.1")) {
      if (!admin(command)) {
        throw new IOException("tgtadm " + command + " failed; see " + log);
      }
    }
    link.mend();
  }

  public void kill() {
    Child running = daemon;
    if (running != null) {
      running.kill();
    }
  }

  private boolean admin(String words) throws IOException {
    try {
      return run("tgtadm", "--lld iscsi " + words).awaitExit(TIMEOUT) == 0;
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
  }

  private Child run(String program, String words) throws IOException {
    Path path = find(program).orElseThrow(() -> new IOException(program + " is not installed"));
    var builder =
        new ProcessBuilder(path.toString())
            .directory(file.resolveSibling("").toFile())
            .redirectErrorStream(true)
            .redirectOutput(Redirect.appendTo(log.toFile()));
    builder.command().addAll(List.of(words.split(" ")));
    // Its own control socket keeps tgtadm off the host's tgtd. Relative, as such paths are short.
    builder.environment().put("TGT_IPC_SOCKET", name + "-control");
    return Child.start(program, builder);
  }

  @Override
  public void close() throws IOException {
    kill();
    link.close();
  }
}
