package dev.craid.cli;

import dev.craid.proto.ArrayRequest;
import java.nio.file.Path;
import java.util.regex.Pattern;

/** Turns what users type for an array or a member into what a node understands. */
final class Names {
  private static final Pattern UUID = Pattern.compile("(?:\\p{XDigit}[:-]?){32}");

  private Names() {}

  static String array(String text) {
    return text.replaceFirst("^/dev/md/", "");
  }

  static ArrayRequest arrayRequest(String text) {
    return ArrayRequest.newBuilder().setArray(array(text)).build();
  }

  /** The node has another working directory. It resolves "..", which may cross a link. */
  static String member(String text) {
    if (text.isEmpty() || text.contains("://") || UUID.matcher(text).matches()) {
      return text;
    }
    return Path.of(text).toAbsolutePath().toString().replaceAll("/\\.(?=/)", "");
  }
}
