package dev.craid.node.config;

import java.util.Collection;
import java.util.Collections;
import java.util.Comparator;
import java.util.Locale;
import java.util.stream.IntStream;

/** Finds what a mistyped name was meant to be. */
public final class Spelling {
  private static final int MAX_COMPARED = 100;

  private Spelling() {}

  public static String nearest(String typed, Collection<String> names) {
    String start = typed.substring(0, Math.min(typed.length(), MAX_COMPARED));
    return Collections.min(
        names,
        Comparator.comparingDouble((String name) -> unlikeness(plain(start), plain(name)))
            .thenComparing(Comparator.naturalOrder()));
  }

  private static String plain(String name) {
    return name.toLowerCase(Locale.ROOT).replace('_', '-');
  }

  /** Edits for each character, so that a short name is not near to everything. */
  private static double unlikeness(String one, String other) {
    int[] row = IntStream.rangeClosed(0, other.length()).toArray();
    for (int i = 0; i < one.length(); i++) {
      int diagonal = row[0]++;
      for (int j = 0; j < other.length(); j++) {
        int changed = diagonal + (one.charAt(i) == other.charAt(j) ? 0 : 1);
        diagonal = row[j + 1];
        row[j + 1] = Math.min(changed, Math.min(row[j], diagonal) + 1);
      }
    }
    return (double) row[other.length()] / Math.max(one.length(), other.length());
  }
}
