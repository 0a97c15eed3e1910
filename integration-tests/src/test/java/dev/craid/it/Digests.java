package dev.craid.it;

import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;

/** SHA-256 in hex, as sha256sum prints it. */
final class Digests {
  private Digests() {}

  static String ofExport(ScratchNode node, String array) throws IOException {
    try (NbdClient client = node.connect(array)) {
      return of(client.read(0, Math.toIntExact(client.sizeBytes())));
    }
  }

  static List<String> ofFiles(List<String> files) throws IOException {
    var digests = new ArrayList<String>();
    for (String file : files) {
      digests.add(of(Files.readAllBytes(Path.of(file))));
    }
    return digests;
  }

  static String of(byte[] bytes) {
    try {
      return HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(bytes));
    } catch (NoSuchAlgorithmException e) {
      throw new AssertionError(e);
    }
  }
}
