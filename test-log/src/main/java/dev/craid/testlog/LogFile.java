package dev.craid.testlog;

import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.io.RandomAccessFile;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * The file that output goes to just now. It has no buffer, so that it outlasts a JVM that crashes,
 * and no channel, which an interrupted thread would close.
 */
final class LogFile extends OutputStream {
  private static final int MAX_SHOWN_BYTES = 256 << 10;

  /** A place in a log. */
  record Mark(Path file, long offsetBytes) {
    /** Only the end of it, if it is long. */
    String textSince() {
      try (var in = new RandomAccessFile(file.toFile(), "r")) {
        long end = in.length();
        long from = Math.max(offsetBytes, end - MAX_SHOWN_BYTES);
        var bytes = new byte[Math.toIntExact(end - from)];
        in.seek(from);
        in.readFully(bytes);
        return (from > offsetBytes ? "..." : "") + new String(bytes, StandardCharsets.UTF_8);
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
  }

  private OutputStream out = nullOutputStream();
  private Path file = Path.of("");

  synchronized void switchTo(Path next) {
    try {
      out.close();
      file = next.toAbsolutePath();
      Files.createDirectories(file.resolveSibling(""));
      out = new FileOutputStream(file.toFile());
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  synchronized Mark mark() {
    return new Mark(file, file.toFile().length());
  }

  @Override
  public synchronized void write(int value) throws IOException {
    out.write(value);
  }

  @Override
  public synchronized void write(byte[] bytes, int offset, int length) throws IOException {
    out.write(bytes, offset, length);
  }
}
