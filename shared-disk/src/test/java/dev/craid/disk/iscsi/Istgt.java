package dev.craid.disk.iscsi;

import dev.craid.testing.Tgt;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.net.InetAddress;
import java.net.Socket;
import java.nio.file.Files;
import java.nio.file.Path;

/** A private istgt on loopback with one 16 MiB LUN, as a second opinion on plain I/O. */
final class Istgt implements AutoCloseable {
  final int port = Tgt.freePort();
  final Path file;
  private final Process daemon;

  Istgt(Path folder) throws IOException {
    file = Files.write(folder.resolve("lun"), new byte[16 * Bench.MIB]);
    Files.createFile(folder.resolve("auth"));
    Path settings = Files.writeString(folder.resolve("conf"), configuration(folder, port));
    daemon =
        new ProcessBuilder(Tools.require("istgt"), "-D", "-c", settings.toString())
            .redirectErrorStream(true)
            .redirectOutput(folder.resolve("log").toFile())
            .start();
    Bench.await()
        .failFast(() -> !daemon.isAlive())
        .ignoreExceptionsInstanceOf(IOException.class)
        .untilAsserted(() -> new Socket(InetAddress.getLoopbackAddress(), port).close());
  }

  private static String configuration(Path folder, int port) throws IOException {
    return """
      [Global]
        NodeBase "iqn.2026-01.dev.craid"
        PidFile %1$s/pid
        AuthFile %1$s/auth
        MediaDirectory %1$s
        DiscoveryAuthMethod None
      [UnitControl]
        AuthMethod None
        Portal UC1 127.0.0.1:%3$d
        Netmask 127.0.0.1
      [PortalGroup1]
        Portal DA1 127.0.0.1:%2$d
      [InitiatorGroup1]
        InitiatorName "ALL"
        Netmask 127.0.0.1
      [LogicalUnit1]
        TargetName disk
        Mapping PortalGroup1 InitiatorGroup1
        AuthMethod None
        UseDigest Auto
        UnitType Disk
        QueueDepth 32
        LUN0 Storage %1$s/lun 16MB
      """
        .formatted(folder, port, Tgt.freePort());
  }

  String url(int throughPort) {
    return "iscsi://127.0.0.1:" + throughPort + "/iqn.2026-01.dev.craid:disk/0";
  }

  @Override
  public void close() {
    daemon.destroyForcibly().onExit().join();
  }
}
