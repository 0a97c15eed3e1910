package dev.craid.tools.drill.judge;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** The first problems of a run. Any one of them ends it. */
public final class Problems {
  private static final int KEPT = 20;

  private final List<Problem> problems = new ArrayList<>();

  public synchronized void add(Problem.Category kind, String text) {
    if (problems.size() < KEPT) {
      problems.add(new Problem(kind, text));
    }
  }

  public synchronized List<Problem> problems() {
    return List.copyOf(problems);
  }

  public synchronized boolean any() {
    return !problems.isEmpty();
  }

  /** Records a failure, unless it only follows from an earlier one. */
  public synchronized void ended(Exception cause) {
    if (problems.isEmpty()) {
      add(
          Problem.Category.OTHER,
          cause instanceof IOException ? "" + cause.getMessage() : "" + cause);
    }
  }

  public void check() throws IOException {
    if (any()) {
      throw new IOException("the drill has failed");
    }
  }
}
