package dev.craid.disk.file;

import dev.craid.testing.Programs;
import dev.craid.testing.Tools;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayDeque;

/** Loop devices and mounts of a test's own, undone in reverse order. Needs root. */
final class KernelDisks implements Closeable {
  private final Path folder;
  private final ArrayDeque<Closeable> undo = new ArrayDeque<>();

  KernelDisks(Path folder) {
    Tools.need(Files.isWritable(Path.of("/dev/loop-control")), "loop devices need root");
    this.folder = folder;
  }

  Path loopDevice(Path backing, int blockBytes) throws IOException {
    String device =
        Programs.run("losetup", "--find", "--show", "--sector-size", blockBytes, backing);
    undo.push(() -> Programs.run("losetup", "--detach", device));
    return Path.of(device);
  }

  Path mount(String type, Object source, String options) throws IOException {
    Path point = Files.createTempDirectory(folder, type);
    Programs.run("mount", "-t", type, "-o", options, source, point);
    undo.push(() -> Programs.run("umount", "--lazy", point));
    return point;
  }

  Path mountNewExt4(Path device) throws IOException {
    Programs.run("mkfs.ext4", "-q", "-O", "^has_journal", device);
    return mount("ext4", device, "rw");
  }

  /** Until the result is closed, writes to a loop device that is backed from there hang. */
  Closeable freeze(Path mountPoint) throws IOException {
    Programs.run("fsfreeze", "--freeze", mountPoint);
    return () -> Programs.run("fsfreeze", "--unfreeze", mountPoint);
  }

  static int writesInFlight(Path device) throws IOException {
    String counts =
        Files.readString(Path.of("/sys/block", device.getFileName().toString(), "inflight"));
    return Integer.parseInt(counts.strip().split(" +", -1)[1]);
  }

  @Override
  public void close() throws IOException {
    while (!undo.isEmpty()) {
      undo.pop().close();
    }
  }
}
