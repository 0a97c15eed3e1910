package dev.craid.disk.iscsi;

import dev.craid.testing.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** A 1 MiB file on FUSE that can hold one write, so that the write waits inside the target. */
final class HoldingFile implements AutoCloseable {
  private static final String WRITE =
      """
      pwrite=if rm hold 2>/dev/null; then
        touch held
        for i in $(seq 6000); do [ -e held ] || break; sleep 0.02; done
      fi
      dd of=data seek=$4 oflag=seek_bytes conv=notrunc status=none
      """;

  private final Path folder;
  private final Process fuse;

  HoldingFile(Path parent) throws IOException {
    Tools.need(Files.isWritable(Path.of("/dev/fuse")), "FUSE is not available");
    folder = parent.resolve("holding");
    Files.createDirectories(path().getParent());
    Files.write(data(), new byte[Bench.MIB]);
    String enter = "=cd \"$HOLDING\"; ";
    var builder =
        new ProcessBuilder(
            Tools.require("nbdfuse"),
            path().toString(),
            "--command",
            Tools.require("nbdkit"),
            "-s",
            "--exit-with-parent",
            "eval",
            "thread_model=echo parallel",
            "get_size=echo " + Bench.MIB,
            "flush=exit 0",
            "pread"
                + enter
                + "dd if=data skip=$4 count=$3 iflag=skip_bytes,count_bytes status=none",
            WRITE.replaceFirst("=", enter.replace("$", "\\$")));
    builder.environment().put("HOLDING", folder.toString());
    fuse = builder.redirectErrorStream(true).redirectOutput(folder.resolve("log").toFile()).start();
    Bench.await().failFast(() -> !fuse.isAlive()).until(() -> Files.exists(path()));
  }

  /** What the target opens. */
  Path path() {
    return folder.resolve("mount/disk");
  }

  /** Where writes land. */
  Path data() {
    return folder.resolve("data");
  }

  void holdNextWrite() throws IOException {
    Files.createFile(folder.resolve("hold"));
  }

  void awaitHeld() {
    Bench.await().until(() -> Files.exists(folder.resolve("held")));
  }

  void release() throws IOException {
    Files.deleteIfExists(folder.resolve("held"));
  }

  @Override
  public void close() {
    fuse.destroy();
    fuse.onExit().join();
  }
}
