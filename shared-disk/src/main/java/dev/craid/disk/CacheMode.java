package dev.craid.disk;

/** Whether files and block devices go through the host's page cache. */
public enum CacheMode {
  /** Direct I/O. */
  NONE,
  /** The page cache. Safe only while all nodes share one kernel. */
  HOST
}
