package dev.craid.lock;

import java.util.List;
import java.util.stream.Stream;
import org.apache.zookeeper.Op;

/** The checks that make a transaction fail once its writer has lost the right to write. */
record Guard(List<Op> checks) {
  /** For a client that is no member, and only clears away a fenced one. */
  static final Guard NONE = new Guard(List.of());

  /** A member's writes land only while its ephemeral znode exists. */
  static Guard member(LockspacePaths paths, long incarnation) {
    return new Guard(List.of(Op.check(paths.live(incarnation), -1)));
  }

  List<Op> around(List<Op> ops) {
    return Stream.concat(checks.stream(), ops.stream()).toList();
  }
}
