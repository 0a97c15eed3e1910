package dev.craid.support.task;

import java.io.IOException;

/** Blocking control work. */
@FunctionalInterface
public interface Job {
  void run() throws IOException;
}
