package dev.craid.disk.fence;

import dev.craid.disk.linux.Errno;
import dev.craid.disk.linux.Syscall;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Optional;

/**
 * Names one process for all time, although pids are reused.
 *
 * <p>That a process is not running proves nothing about its writes, which the kernel may still be
 * finishing. Only the absence of its marks does.
 *
 * @param startTicks when it started, in clock ticks after boot
 */
public record ProcessIdentity(String bootId, String pidNamespace, long pid, long startTicks) {
  private static final int SIGKILL = 9;

  // Fields of /proc/PID/stat, counted from the one after the command's name.
  private static final int STATE_FIELD = 0;
  private static final int START_TIME_FIELD = 19;

  private record Stat(char state, long startTicks) {
    static Stat read(String process) throws IOException {
      String line =
          Files.readString(Path.of("/proc", process, "stat"), StandardCharsets.ISO_8859_1);
      // The name may hold spaces and parentheses of its own.
      String[] fields = line.substring(line.lastIndexOf(')') + 1).strip().split(" ", -1);
      if (fields.length <= START_TIME_FIELD) {
        throw new IOException("process " + process + " has ended");
      }
      return new Stat(fields[STATE_FIELD].charAt(0), Long.parseLong(fields[START_TIME_FIELD]));
    }
  }

  /** This process. */
  public static ProcessIdentity current() {
    try {
      return new ProcessIdentity(
          Files.readString(Path.of("/proc/sys/kernel/random/boot_id")).strip(),
          Files.readSymbolicLink(Path.of("/proc/self/ns/pid")).toString(),
          ProcessHandle.current().pid(),
          Stat.read("self").startTicks());
    } catch (IOException e) {
      throw new UncheckedIOException("cannot identify this process; is /proc mounted?", e);
    }
  }

  /** Whether the process was started under the kernel that runs this one, since its last boot. */
  public boolean sameKernel() {
    return bootId.equals(current().bootId());
  }

  /** Whether this very process is alive and in our pid namespace. A stopped one is alive. */
  public boolean isRunningHere() {
    return stat().filter(stat -> "ZXx".indexOf(stat.state()) < 0).isPresent();
  }

  /** Whether it is here and held by a signal or a debugger. */
  public boolean isStopped() {
    return stat().filter(stat -> "Tt".indexOf(stat.state()) >= 0).isPresent();
  }

  /** Sends SIGKILL if it is running here and is not this process. Returns whether it was sent. */
  public boolean kill() {
    if (pid == ProcessHandle.current().pid() || !isRunningHere()) {
      return false;
    }
    long pidfd = Syscall.PIDFD_OPEN.call(pid);
    if (pidfd < 0) { // An old kernel or a system-call filter leaves only the pid.
      return pidfd != -Errno.ESRCH && isRunningHere() && Syscall.KILL.call(pid, SIGKILL) == 0;
    }
    try {
      // Checked again now that the descriptor holds one process, whatever becomes of its pid.
      return isRunningHere() && Syscall.PIDFD_SEND_SIGNAL.call(pidfd, SIGKILL) == 0;
    } finally {
      Syscall.CLOSE.call(pidfd);
    }
  }

  private Optional<Stat> stat() {
    ProcessIdentity self = current();
    if (pid <= 0 || !bootId.equals(self.bootId()) || !pidNamespace.equals(self.pidNamespace())) {
      return Optional.empty();
    }
    try {
      return Optional.of(Stat.read(Long.toString(pid)))
          .filter(stat -> stat.startTicks() == startTicks);
    } catch (IOException gone) {
      return Optional.empty();
    }
  }
}
