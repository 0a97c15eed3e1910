package dev.craid.node.status;

/**
 * One answer to "is the data safe, and what do I do next?".
 *
 * @param command for a POSIX shell, or empty
 */
record Finding(Severity level, String headline, String advice, String command) {
  /** The most urgent first. */
  enum Severity {
    /** Clients of this node are not served. */
    DOWN,
    /** The operator may have to act. */
    ACT,
    /** craid is mending something by itself. */
    BUSY,
    /** This node serves nothing, and so cannot tell. */
    IDLE,
    SAFE
  }
}
