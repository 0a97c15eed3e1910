package dev.craid.cli.value;

import dev.craid.proto.ArrayRequest;
import java.nio.file.Path;
import java.util.regex.Pattern;

/** Turns what users type for an array or a member into what a node understands. */
public final class Names {
  private static final Pattern UUID = Pattern.compile("(?:\\p{XDigit}[:-]?){32}");
  private static final Pattern GLOB_SYNTAX = Pattern.compile("[*?\\[{\\\\]");

  private Names() {}

  /** As in mdadm, the array on /dev/md0 has the name 0. */
  public static String array(String text) {
    return text.replaceFirst("^/dev/(md/|mapper/|md(?=\\d+$))", "");
  }

  public static ArrayRequest arrayRequest(String text) {
    return ArrayRequest.newBuilder().setArray(array(text)).build();
  }

  /** The node has another working directory. */
  public static String member(String text) {
    return text.isEmpty() || UUID.matcher(text).matches() ? text : absolute(text);
  }

  /**
   * An entry of a node's device list, so that the addresses in its status work from anywhere. It
   * stays relative if the working directory's own name would read as a glob.
   */
  public static String device(String text) {
    return GLOB_SYNTAX.matcher(Path.of("").toAbsolutePath().toString()).find()
        ? text
        : absolute(text);
  }

  /** Keeps "..", which may cross a link. */
  private static String absolute(String address) {
    return address.contains("://")
        ? address
        : Path.of(address).toAbsolutePath().toString().replaceAll("/\\.(?=/)", "");
  }
}
