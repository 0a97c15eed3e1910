package dev.craid.support.text;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** This host's name, which is also the default name of its node. */
public final class HostName {
  private HostName() {}

  /** Asks the kernel, and so never waits for DNS. */
  public static String get() throws IOException {
    return Files.readString(Path.of("/proc/sys/kernel/hostname")).strip();
  }
}
