package dev.craid.node.config;

import static java.nio.charset.StandardCharsets.UTF_16BE;
import static java.nio.charset.StandardCharsets.UTF_16LE;
import static java.nio.charset.StandardCharsets.UTF_8;

import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.nio.CharBuffer;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;

/** Reads a text file however an editor saved it: any byte-order mark, UTF-16, any line ending. */
final class ConfigText {
  private static final int MAX_BYTES = 1 << 20;

  private ConfigText() {}

  static String read(Path file) throws IOException {
    if (Files.isDirectory(file)) {
      throw Refusal.invalid(file + " is a directory; name the file");
    }
    byte[] bytes;
    try (InputStream in = Files.newInputStream(file)) {
      bytes = in.readNBytes(MAX_BYTES + 1);
    }
    if (bytes.length > MAX_BYTES) {
      throw Refusal.invalid(file + " is larger than 1 MiB; check that it is the configuration");
    }
    Charset charset = charsetOf(bytes);
    CharBuffer text = CharBuffer.allocate(bytes.length);
    boolean broken = charset.newDecoder().decode(ByteBuffer.wrap(bytes), text, true).isError();
    String read =
        text.flip().toString().replaceFirst("^\\uFEFF", "").replaceAll("\\r+\\n|\\r", "\n");
    if (broken) {
      throw Refusal.invalid(
          "%s, line %d: this is not %s text; save the file as UTF-8"
              .formatted(file, read.chars().filter(c -> c == '\n').count() + 1, charset));
    }
    return read;
  }

  /** Without a mark, the zero bytes of the first character tell, since TOML starts with ASCII. */
  private static Charset charsetOf(byte[] bytes) {
    String start = HexFormat.of().formatHex(bytes, 0, Math.min(4, bytes.length));
    if (start.matches("fffe0000|..000000")) {
      return StandardCharsets.UTF_32LE;
    }
    if (start.startsWith("0000")) {
      return StandardCharsets.UTF_32BE;
    }
    if (start.matches("(fffe|..00).*")) {
      return UTF_16LE;
    }
    return start.matches("(feff|00).*") ? UTF_16BE : UTF_8;
  }
}
