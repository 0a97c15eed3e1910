package dev.craid.support.tls;

import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.AccessDeniedException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Base64;
import java.util.List;
import java.util.regex.Pattern;

/** One block of a PEM file. Text around the blocks, which certtool writes, is ignored. */
final class Pem {
  private static final int MAX_FILE_BYTES = 1 << 20;
  private static final Pattern BLOCK =
      Pattern.compile("-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \\1-----", Pattern.DOTALL);

  private final String label;
  private final String body;

  private Pem(String label, String body) {
    this.label = label;
    this.body = body;
  }

  /** The blocks whose label ends as given. There is at least one. */
  static List<Pem> read(Path file, String labelEnd) throws Refusal {
    List<Pem> blocks =
        BLOCK
            .matcher(text(file))
            .results()
            .map(match -> new Pem(match.group(1), match.group(2)))
            .filter(block -> block.label.endsWith(labelEnd))
            .toList();
    if (blocks.isEmpty()) {
      throw Refusal.invalid(file + " holds no " + labelEnd + " block; it must be in PEM format");
    }
    return blocks;
  }

  String label() {
    return label;
  }

  boolean isEncrypted() {
    return label.startsWith("ENCRYPTED") || body.contains("Proc-Type:");
  }

  /** Throws IllegalArgumentException if the block is damaged. */
  byte[] der() {
    return Base64.getMimeDecoder().decode(body);
  }

  private static String text(Path file) throws Refusal {
    if (!Files.isRegularFile(file)) {
      throw Refusal.notFound(file + " is missing; put it there or name another TLS directory");
    }
    byte[] bytes;
    try (InputStream stream = Files.newInputStream(file)) {
      bytes = stream.readNBytes(MAX_FILE_BYTES + 1);
    } catch (AccessDeniedException e) {
      throw Refusal.precondition("cannot read " + file + "; give this user permission to");
    } catch (IOException e) {
      throw Refusal.precondition("cannot read " + file + ": " + e.getMessage());
    }
    if (bytes.length > MAX_FILE_BYTES) {
      throw Refusal.invalid(file + " is larger than 1 MiB; it must be a PEM file");
    }
    return new String(bytes, StandardCharsets.ISO_8859_1);
  }
}
