package dev.craid.disk.file;

import dev.craid.disk.NoSpaceException;
import dev.craid.disk.UnreachableException;
import dev.craid.disk.linux.Errno;
import dev.craid.disk.linux.Syscall;
import java.io.IOException;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * An open file that is closed only when its last user has left. So its number is never reused under
 * a request, and its locks outlast every request.
 */
final class Descriptor {
  private static final int CLOSING = Integer.MIN_VALUE;

  /** A blocking use of the file. */
  @FunctionalInterface
  interface Use<T> {
    T apply(int fd) throws IOException;
  }

  private final String address;
  private final int fd;

  /** The number of users, and the CLOSING bit. */
  private final AtomicInteger state = new AtomicInteger();

  Descriptor(String address, int fd) {
    this.address = address;
    this.fd = fd;
  }

  String address() {
    return address;
  }

  /** Valid between {@link #enter} and {@link #leave}. */
  int fd() {
    return fd;
  }

  /** Returns false once the file is closing. */
  boolean enter() {
    return state.getAndUpdate(users -> users < 0 ? users : users + 1) >= 0;
  }

  /** Never blocks. */
  void leave() {
    if (state.decrementAndGet() == CLOSING) {
      Thread.ofPlatform().name("disk-close").daemon().start(this::release);
    }
  }

  <T> T use(Use<T> use) throws IOException {
    if (!enter()) {
      throw closedFailure();
    }
    try {
      return use.apply(fd);
    } finally {
      leave();
    }
  }

  void close() {
    if (state.getAndUpdate(users -> users | CLOSING) == 0) {
      release();
    }
  }

  private void release() {
    // Closing alone may be late: a ring or a half-started child can still refer to the file.
    FileMarks.unlockAll(fd);
    Syscall.CLOSE.call(fd);
  }

  /** The result of a call that succeeded. */
  long check(String action, long result) throws IOException {
    if (result < 0) {
      throw failure(action, result);
    }
    return result;
  }

  IOException failure(String action, long result) {
    String message = address + ": cannot " + action + ": " + Errno.describe(result);
    return switch ((int) -result) {
      case Errno.ENOSPC, Errno.EDQUOT -> new NoSpaceException(message);
      // The block layer's word for a transport failure is ENOLINK.
      case Errno.ENOLINK,
          Errno.ETIMEDOUT,
          Errno.ENOTCONN,
          Errno.ENETUNREACH,
          Errno.EHOSTDOWN,
          Errno.EHOSTUNREACH ->
          new UnreachableException(message);
      default -> new IOException(message);
    };
  }

  IOException failure(String cause) {
    return new IOException(address + ": " + cause);
  }

  IOException closedFailure() {
    return failure("the disk is closed");
  }
}
