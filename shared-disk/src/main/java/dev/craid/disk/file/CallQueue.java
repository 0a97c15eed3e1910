package dev.craid.disk.file;

/** Makes one disk's system calls for one loop, without blocking it. Used only on that loop. */
interface CallQueue {
  /** The call returns later, on the loop. */
  void submit(Call call);

  /** Frees what the queue holds. It is idle, and may be used again. */
  void trim();
}
