package dev.craid.it;

import dev.craid.testing.Programs;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** What mdadm says of a member file. */
final class Mdadm {
  private Mdadm() {}

  static String examine(String disk) throws IOException {
    return Programs.run("mdadm", "--examine", disk);
  }

  /** mdadm finds a member's bitmap only on a block device. */
  static String examineBitmap(String disk) throws IOException {
    Tools.need(Files.isWritable(Path.of("/dev/loop-control")), "loop devices need root");
    String loop = Programs.run("losetup", "--find", "--show", "--read-only", disk);
    try {
      return Programs.run("mdadm", "--examine-bitmap", loop);
    } finally {
      Programs.run("losetup", "--detach", loop);
    }
  }
}
