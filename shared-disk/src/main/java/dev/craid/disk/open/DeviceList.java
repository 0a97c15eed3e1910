package dev.craid.disk.open;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/** The disks that a node may touch, like mdadm.conf's DEVICE line. Its methods may block. */
public final class DeviceList {
  private static final String ISCSI = "iscsi://";
  private static final int TYPE_BITS = 0xf000;
  private static final int BLOCK_DEVICE = 0x6000;

  private final List<String> literals;
  private final List<String> patterns;

  private DeviceList(List<String> literals, List<String> patterns) {
    this.literals = literals;
    this.patterns = patterns;
  }

  /**
   * Takes members and globs. An entry that names an existing path is never a glob.
   *
   * @throws IllegalArgumentException with one line, for a malformed glob
   */
  public static DeviceList of(List<String> entries) {
    List<String> patterns = entries.stream().filter(DeviceList::isGlob).toList();
    patterns.forEach(Glob::validate);
    return new DeviceList(
        entries.stream().filter(entry -> !patterns.contains(entry)).toList(), patterns);
  }

  /** The disks that the list names now, each once, sorted. Literal entries need not exist. */
  public List<String> addresses() {
    return byIdentity().values().stream().sorted().toList();
  }

  /** Whether the list names the disk outright, and not only by a glob. */
  public boolean isLiteral(String address) {
    return literals.contains(address)
        || literals.stream().map(DeviceList::identity).anyMatch(identity(address)::equals);
  }

  /**
   * The list's own spelling of the disk, as in {@link #addresses}, or empty if it is not listed.
   * Open the result, never the argument, which may be a link that its maker can still change.
   */
  public Optional<String> resolve(String address) {
    return Optional.ofNullable(byIdentity().get(identity(address)));
  }

  /** Of several names for one disk, a literal one wins, and then the first in order. */
  private Map<String, String> byIdentity() {
    Stream<String> matches =
        patterns.stream()
            .flatMap(pattern -> Glob.expand(pattern).stream())
            .filter(path -> !Files.isDirectory(path))
            .map(Path::toString)
            .sorted(Comparator.naturalOrder());
    var disks = new LinkedHashMap<String, String>();
    Stream.concat(literals.stream().sorted(), matches)
        .forEachOrdered(address -> disks.putIfAbsent(identity(address), address));
    return disks;
  }

  /** Equal for all names of one disk. */
  private static String identity(String address) {
    if (address.startsWith(ISCSI)) {
      return address;
    }
    try {
      return pathIdentity(Path.of(address));
    } catch (InvalidPathException e) {
      return "invalid " + address;
    }
  }

  private static String pathIdentity(Path path) {
    try {
      Map<String, Object> stat = Files.readAttributes(path, "unix:mode,dev,ino,rdev");
      return stat.get("mode") instanceof Integer mode && (mode & TYPE_BITS) == BLOCK_DEVICE
          ? "device " + stat.get("rdev")
          : "inode " + stat.get("dev") + " " + stat.get("ino");
    } catch (IOException missing) {
      return "missing " + path.toAbsolutePath().normalize();
    }
  }

  private static boolean isGlob(String entry) {
    return !entry.startsWith(ISCSI) && Glob.isPattern(entry) && !Files.exists(Path.of(entry));
  }
}
