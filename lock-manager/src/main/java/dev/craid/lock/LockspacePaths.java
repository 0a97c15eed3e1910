package dev.craid.lock;

import java.util.HexFormat;
import java.util.List;
import org.apache.curator.utils.ZKPaths;

/** Where one lockspace's znodes are. */
record LockspacePaths(String name, String base) {
  static LockspacePaths of(String rootPath, String name) {
    return new LockspacePaths(name, ZKPaths.makePath(rootPath, Names.escape(name)));
  }

  static String id(long incarnation) {
    return HexFormat.of().toHexDigits(incarnation);
  }

  /** The znodes that the first join creates, parents first. */
  List<String> skeleton() {
    return List.of(base, members(), doorbells(), resources(), notes());
  }

  /** Its data is the {@link Roster}; its children are the live members' ephemeral znodes. */
  String members() {
    return base + "/members";
  }

  String live(long incarnation) {
    return members() + "/" + id(incarnation);
  }

  String doorbell(long incarnation) {
    return doorbells() + "/" + id(incarnation);
  }

  String resources() {
    return base + "/resources";
  }

  String resource(String resource) {
    return resources() + "/" + Names.escape(resource);
  }

  String note(String note) {
    return notes() + "/" + Names.escape(note);
  }

  private String doorbells() {
    return base + "/doorbells";
  }

  private String notes() {
    return base + "/notes";
  }
}
