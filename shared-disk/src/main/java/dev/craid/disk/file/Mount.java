package dev.craid.disk.file;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Optional;

/** The file system that holds a member, as /proc/self/mountinfo describes it. */
record Mount(String type, List<String> options) {
  /** The mount of an open file, if this process can see it. */
  static Optional<Mount> of(int fd) {
    try {
      List<String> mounts = lines("/proc/self/mountinfo");
      return lines("/proc/self/fdinfo/" + fd).stream()
          .filter(line -> line.startsWith("mnt_id:"))
          .map(line -> line.substring("mnt_id:".length()).strip())
          .flatMap(id -> mounts.stream().filter(line -> line.startsWith(id + " ")))
          .findFirst()
          .map(Mount::parse);
    } catch (IOException withoutProc) {
      return Optional.empty();
    }
  }

  /** Takes a line that ends in " - TYPE SOURCE OPTIONS". */
  static Mount parse(String line) {
    String[] fields = line.substring(line.indexOf(" - ") + 3).split(" ", -1);
    return new Mount(fields[0], Arrays.asList(fields[fields.length - 1].split(",", -1)));
  }

  /** Whether everyone who can open a file here sees the byte-range locks on it. */
  boolean locksReachAllHosts() {
    return switch (type) {
      case "ext2", "ext3", "ext4", "xfs", "btrfs", "bcachefs", "f2fs", "zfs" -> true;
      case "tmpfs", "ramfs", "overlay" -> true;
      case "nfs", "nfs4" -> lacks("nolock", "local_lock=all", "local_lock=posix");
      case "ceph" -> true;
      case "gfs2" -> lacks("localflocks");
      case "lustre" -> options.contains("flock");
      default -> false;
    };
  }

  /**
   * Whether locks go to an SMB server. There, a slot's lock would fail other nodes' I/O to its
   * byte, and a query does not say where the lock is that it found.
   */
  boolean hasMandatoryLocks() {
    return (type.equals("cifs") || type.equals("smb3")) && lacks("nobrl");
  }

  private boolean lacks(String... unwanted) {
    return Collections.disjoint(options, List.of(unwanted));
  }

  private static List<String> lines(String path) throws IOException {
    return Files.readAllLines(Path.of(path), StandardCharsets.ISO_8859_1);
  }
}
