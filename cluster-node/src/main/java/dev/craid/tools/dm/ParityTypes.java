package dev.craid.tools.dm;

import dev.craid.proto.Array;
import java.util.Map;
import java.util.Optional;
import java.util.TreeSet;

/** dm-raid's names for the parity levels, with mdadm's for their layouts. */
final class ParityTypes {
  private static final Map<String, String> LAYOUTS =
      Map.ofEntries(
          Map.entry("raid4", ""),
          Map.entry("raid5_n", "parity-last"),
          Map.entry("raid5_la", "left-asymmetric"),
          Map.entry("raid5_ra", "right-asymmetric"),
          Map.entry("raid5_ls", "left-symmetric"),
          Map.entry("raid5_rs", "right-symmetric"),
          Map.entry("raid6_zr", "ddf-zero-restart"),
          Map.entry("raid6_nr", "ddf-N-restart"),
          Map.entry("raid6_nc", "ddf-N-continue"),
          Map.entry("raid6_n_6", "parity-last"),
          Map.entry("raid6_la_6", "left-asymmetric-6"),
          Map.entry("raid6_ra_6", "right-asymmetric-6"),
          Map.entry("raid6_ls_6", "left-symmetric-6"),
          Map.entry("raid6_rs_6", "right-symmetric-6"));

  private ParityTypes() {}

  static boolean has(String type) {
    return LAYOUTS.containsKey(type);
  }

  static String names() {
    return String.join(", ", new TreeSet<>(LAYOUTS.keySet()));
  }

  static Optional<String> layoutOf(String type) {
    return Optional.ofNullable(LAYOUTS.get(type)).filter(layout -> !layout.isEmpty());
  }

  /** Empty for other levels, and for the layouts that only mdadm has. */
  static Optional<String> nameOf(Array array) {
    return LAYOUTS.entrySet().stream()
        .filter(
            type ->
                type.getKey().split("_", 2)[0].equals(array.getLevel())
                    && type.getValue().equals(array.getLayout()))
        .map(Map.Entry::getKey)
        .findFirst();
  }
}
