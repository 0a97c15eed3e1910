package dev.craid.lock;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.net.URLDecoder;
import java.net.URLEncoder;

/** Keeps users' text from being taken for a path or a line break. */
final class Names {
  static final int MAX_BYTES = 255;

  private Names() {}

  static String check(String name) {
    if (name.isEmpty()
        || !UTF_8.newEncoder().canEncode(name)
        || name.getBytes(UTF_8).length > MAX_BYTES) {
      throw new IllegalArgumentException(
          "a name must be 1 to " + MAX_BYTES + " bytes of well-formed UTF-8");
    }
    return name;
  }

  /** One znode name per name. Dots are escaped too, because "." and ".." are no znode names. */
  static String escape(String name) {
    return URLEncoder.encode(check(name), UTF_8).replace(".", "%2E");
  }

  static String unescape(String znodeName) {
    return URLDecoder.decode(znodeName, UTF_8);
  }

  /** The name as it appears in a one-line message. */
  static String quote(String name) {
    return "'" + name.replaceAll("[\\p{Cc}\\p{Zl}\\p{Zp}]", "?") + "'";
  }
}
