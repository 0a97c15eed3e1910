package dev.craid.disk.fence;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.READ;
import static java.nio.file.StandardOpenOption.WRITE;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import java.util.UUID;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * The boots of this host under which one node has run, in a file on the host's own disk.
 *
 * <p>A boot is over only if this very host wrote it down, and now runs another. A machine id or a
 * host name cannot show that, since clones share them. A clone's log lacks every boot that began
 * after the copy was made; and the boots that it did inherit were written down on other hardware.
 * The log stays locked, in case two hosts are given the same file.
 */
public final class BootLog implements AutoCloseable {
  private static final int KEPT_BOOTS = 16;
  private static final int MAX_BYTES = 4096;

  private final FileChannel file;
  private final Set<String> endedBoots;

  private BootLog(FileChannel file, Set<String> endedBoots) {
    this.file = file;
    this.endedBoots = endedBoots;
  }

  /** Adds this boot to the node's log, durably. Fails if another process has that log open. */
  public static BootLog open(Path directory, String nodeName) throws IOException {
    return open(directory, nodeName, ProcessIdentity.current().bootId(), Path.of("/"));
  }

  static BootLog open(Path directory, String nodeName, String bootId, Path root)
      throws IOException {
    Path path = Files.createDirectories(directory).resolve("boots-" + digest(nodeName));
    FileChannel file = FileChannel.open(path, CREATE, READ, WRITE);
    try {
      if (file.tryLock() == null) {
        throw new IOException("another node named " + nodeName + " has locked " + path);
      }
      String host = digest(hardware(root)) + " ";
      List<String> ended =
          new String(Channels.newInputStream(file).readNBytes(MAX_BYTES), ISO_8859_1)
              .lines()
              .filter(line -> line.startsWith(host))
              .map(line -> line.substring(host.length()))
              .filter(boot -> !boot.equals(bootId))
              .limit(KEPT_BOOTS)
              .toList();
      String text =
          Stream.concat(Stream.of(bootId), ended.stream())
              .map(boot -> host + boot + "\n")
              .collect(Collectors.joining());
      // In place, to keep the lock. A torn log proves less, and nothing false.
      file.truncate(file.write(ByteBuffer.wrap(text.getBytes(ISO_8859_1)), 0)).force(true);
      return new BootLog(file, Set.copyOf(ended));
    } catch (IOException | RuntimeException e) {
      file.close();
      throw e;
    }
  }

  /** The ids of this host's earlier boots. No process that started under one of them runs. */
  public Set<String> endedBoots() {
    return endedBoots;
  }

  @Override
  public void close() throws IOException {
    file.close();
  }

  /** The machine id, the firmware's UUID, and the network cards' own addresses, where readable. */
  private static String hardware(Path root) throws IOException {
    Path cards = root.resolve("sys/class/net");
    try (Stream<Path> all = Files.isDirectory(cards) ? Files.list(cards) : Stream.empty()) {
      List<String> addresses =
          all.filter(card -> Files.exists(card.resolve("device")))
              .filter(card -> textOrEmpty(card.resolve("addr_assign_type")).equals("0"))
              .map(card -> textOrEmpty(card.resolve("address")))
              .sorted()
              .toList();
      return String.join(
          " ",
          textOrEmpty(root.resolve("etc/machine-id")),
          textOrEmpty(root.resolve("sys/class/dmi/id/product_uuid")),
          String.join(",", addresses));
    }
  }

  private static String textOrEmpty(Path path) {
    try {
      return Files.readString(path, ISO_8859_1).strip();
    } catch (IOException missingOrOnlyForRoot) {
      return "";
    }
  }

  private static UUID digest(String text) {
    return UUID.nameUUIDFromBytes(text.getBytes(UTF_8));
  }
}
