package dev.craid.disk.linux;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.Executors;

/**
 * System calls by number, so that the C library's age does not matter. Each returns its result or
 * its error number negated, as io_uring does. Pointers are passed as addresses.
 */
public enum Syscall {
  CLOSE(3, 57),
  LSEEK(8, 62),
  IOCTL(16, 29),
  KILL(62, 129),
  FCNTL(72, 25),
  FDATASYNC(75, 83),
  OPENAT(257, 56),
  FALLOCATE(285, 47),
  PREADV2(327, 286),
  PWRITEV2(328, 287),
  STATX(332, 291),
  PIDFD_SEND_SIGNAL(424, 424),
  PIDFD_OPEN(434, 434);

  /** The directory descriptor that stands for the working directory. */
  public static final int AT_FDCWD = -100;

  private static final Executor PLATFORM_THREADS =
      Executors.newCachedThreadPool(Thread.ofPlatform().name("syscall-", 0).daemon().factory());

  private final int number;

  Syscall(int onX86, int onArm) {
    number = byArchitecture(onX86, onArm);
  }

  /** The value of a constant that differs between x86_64 and aarch64. */
  public static int byArchitecture(int onX86, int onArm) {
    String platform = System.getProperty("os.name") + " " + System.getProperty("os.arch");
    return switch (platform) {
      case "Linux amd64" -> onX86;
      case "Linux aarch64" -> onArm;
      default ->
          throw new UnsupportedOperationException(
              "craid needs Linux on x86_64 or aarch64, not " + platform);
    };
  }

  public long call(long a) {
    return call(a, 0, 0, 0, 0, 0);
  }

  public long call(long a, long b) {
    return call(a, b, 0, 0, 0, 0);
  }

  public long call(long a, long b, long c) {
    return call(a, b, c, 0, 0, 0);
  }

  /** Makes the call, and returns only when the kernel is done with its memory. */
  public long call(long a, long b, long c, long d, long e, long f) {
    if (Thread.currentThread().isVirtual()) {
      // A native call pins its carrier: a hung disk would stop the whole control plane.
      return CompletableFuture.supplyAsync(() -> call(a, b, c, d, e, f), PLATFORM_THREADS).join();
    }
    long result;
    do {
      result = Libc.syscall(number, a, b, c, d, e, f);
    } while (result == -Errno.EINTR && this != CLOSE); // An interrupted close has still closed.
    return result;
  }
}
