package dev.craid.support.task;

import java.io.IOException;

/** Blocking control work with a result. */
@FunctionalInterface
public interface Step<T> {
  T run() throws IOException;
}
