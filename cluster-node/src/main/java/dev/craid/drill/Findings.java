package dev.craid.drill;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** The first problems of a run. Any one of them ends it. */
final class Findings {
  private static final int KEPT = 20;

  private final List<Problem> problems = new ArrayList<>();

  synchronized void add(Problem.Kind kind, String text) {
    if (problems.size() < KEPT) {
      problems.add(new Problem(kind, text));
    }
  }

  synchronized List<Problem> problems() {
    return List.copyOf(problems);
  }

  synchronized boolean any() {
    return !problems.isEmpty();
  }

  /** Records a failure, unless it only follows from an earlier one. */
  synchronized void ended(Exception cause) {
    if (problems.isEmpty()) {
      add(Problem.Kind.OTHER, cause instanceof IOException ? "" + cause.getMessage() : "" + cause);
    }
  }

  void check() throws IOException {
    if (any()) {
      throw new IOException("the drill has failed");
    }
  }
}
