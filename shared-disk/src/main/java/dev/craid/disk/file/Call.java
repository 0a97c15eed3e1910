package dev.craid.disk.file;

/** One system call that a request needs next. */
interface Call {
  int RWF_DSYNC = 0x2;
  int FALLOC_FL_KEEP_SIZE = 0x1;
  int FALLOC_FL_PUNCH_HOLE = 0x2;
  int FALLOC_FL_ZERO_RANGE = 0x10;

  /** Which call. */
  enum Kind {
    READ,
    WRITE,
    FALLOCATE,
    FDATASYNC
  }

  Kind kind();

  long offsetBytes();

  long lengthBytes();

  long memoryAddress();

  /** RWF flags for a write, the mode for fallocate. */
  int flags();

  /** Takes the call's result or negated error number, on the loop. */
  void returned(long result);
}
