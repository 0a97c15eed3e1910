package dev.craid.tools.offline;

import dev.craid.md.Superblock;
import dev.craid.support.error.Refusal;
import java.io.Closeable;
import java.io.IOException;
import java.io.InputStream;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.Arrays;
import java.util.List;
import java.util.Objects;

/** A sparse file that gets its name only when it is whole and durable. */
final class ExportFile implements Closeable {
  private static final int HOLE_BYTES = 4096;
  private static final byte[] ZEROS = new byte[HOLE_BYTES];

  private final Path target;
  private final boolean overwrite;
  private final Path partial;
  private final FileChannel channel;

  ExportFile(Path name, List<String> members, boolean overwrite) throws IOException {
    this.overwrite = overwrite;
    target = Files.exists(name) ? name.toRealPath() : name.toAbsolutePath();
    if (Files.exists(target)) {
      requireReplaceable(name, members, overwrite);
    }
    Path dir = Objects.requireNonNull(target.getParent());
    if (!Files.isDirectory(dir) || !Files.isWritable(dir)) {
      throw Refusal.precondition(dir + " is not a directory that you can write; change --to");
    }
    partial = Files.createTempFile(dir, "craid-export-", ".partial");
    partial.toFile().deleteOnExit(); // For Ctrl-C.
    channel = FileChannel.open(partial, StandardOpenOption.WRITE);
  }

  /** Leaves holes where the bytes are zeros. */
  void write(long offsetBytes, byte[] bytes) throws IOException {
    int start = 0;
    for (int at = 0; at < bytes.length; at += HOLE_BYTES) {
      int end = Math.min(bytes.length, at + HOLE_BYTES);
      if (Arrays.equals(bytes, at, end, ZEROS, 0, end - at)) {
        writeAll(offsetBytes, ByteBuffer.wrap(bytes, start, at - start));
        start = end;
      }
    }
    writeAll(offsetBytes, ByteBuffer.wrap(bytes, start, bytes.length - start));
  }

  void finish(long sizeBytes) throws IOException {
    try (var file = new RandomAccessFile(partial.toFile(), "rw")) {
      file.setLength(sizeBytes);
      channel.force(true);
    } catch (IOException e) {
      throw failure(e);
    }
    if (overwrite) {
      Files.move(partial, target, StandardCopyOption.ATOMIC_MOVE);
    } else {
      Files.move(partial, target);
    }
    try (var dir = FileChannel.open(Objects.requireNonNull(target.getParent()))) {
      dir.force(true);
    }
  }

  @Override
  public void close() throws IOException {
    try (channel) {
      Files.deleteIfExists(partial);
    }
  }

  private void writeAll(long offsetBytes, ByteBuffer range) throws IOException {
    try {
      while (range.hasRemaining()) {
        var _ = channel.write(range, offsetBytes + range.position());
      }
    } catch (IOException e) {
      throw failure(e);
    }
  }

  private IOException failure(IOException cause) {
    return new IOException(
        "cannot write %s: %s; make room, or change --to".formatted(target, cause.getMessage()),
        cause);
  }

  private static void requireReplaceable(Path name, List<String> members, boolean overwrite)
      throws IOException {
    if (!Files.isRegularFile(name)) {
      throw Refusal.invalid(name + " is not a regular file; give --to a file's name");
    }
    boolean member;
    try (InputStream in = Files.newInputStream(name)) {
      int end = Superblock.OFFSET_BYTES + Superblock.SIZE_BYTES;
      byte[] start = Arrays.copyOf(in.readNBytes(end), end);
      member = Superblock.hasMagic(Arrays.copyOfRange(start, Superblock.OFFSET_BYTES, end));
    }
    for (String address : members) {
      member |= !address.contains("://") && Files.isSameFile(name, Path.of(address));
    }
    if (member) {
      throw Refusal.invalid(
          name + " is a member of an array, and is never overwritten; change --to");
    }
    if (!overwrite) {
      throw Refusal.precondition(name + " exists; change --to, or add --force to replace it");
    }
  }
}
