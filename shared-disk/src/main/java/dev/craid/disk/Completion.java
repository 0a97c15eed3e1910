package dev.craid.disk;

import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** The end of one asynchronous request. */
@FunctionalInterface
public interface Completion {
  /** Runs on the request's loop, with null for success. Must not block. */
  void complete(@Nullable IOException failure);
}
