package dev.craid.tools.dm;

import dev.craid.support.error.Refusal;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Reads one table line, and refuses by name whatever craid cannot honour. */
final class TableParser {
  private static final int MAX_CHARACTERS = 1 << 17;
  private static final int MAX_DEVICES = 253;
  private static final long MAX_SECTORS = 1L << 50;
  private static final Pattern WORD = Pattern.compile("(?s)(?:\\\\.|\\S)++");

  private static final Map<String, String> UNSUPPORTED =
      Map.of(
          "delta_disks", "craid grow changes a raid1's copies",
          "data_offset", "craid puts the data behind its own metadata");

  private final Deque<String> words = new ArrayDeque<>();
  private final Map<String, List<String>> parameters = new HashMap<>();

  TableParser(String text) throws Refusal {
    if (text.length() > MAX_CHARACTERS) {
      throw Refusal.invalid("a table may have at most " + MAX_CHARACTERS + " characters");
    }
    String joined = text.replaceAll("(?m)^\\s*#.*", "").replaceAll("\\\\\\R", " ");
    WORD.matcher(joined)
        .results()
        .forEach(word -> words.add(word.group().replaceAll("(?s)\\\\(.)", "$1")));
  }

  DmTable parse() throws Refusal {
    if (number("the start", MAX_SECTORS) != 0) {
      throw Refusal.invalid("an array is one target, so the table must start at sector 0");
    }
    long sectors = number("the length", MAX_SECTORS);
    String target = next("the target");
    if (!target.equals("raid")) {
      throw Refusal.invalid("target " + target + " is not supported; use raid");
    }
    String level = next("the raid type");
    if (level.matches("raid10_(near|far|offset)")) {
      parameters.put("raid10_format", List.of(level.substring("raid10_".length())));
      level = "raid10";
    }
    if (!level.matches("raid(0|1|10)") && !ParityTypes.has(level)) {
      throw Refusal.invalid(
          "raid type %s is not supported; use raid0, raid1, raid10, %s"
              .formatted(level, ParityTypes.names()));
    }
    long count = number("the number of parameters", words.size() - 1);
    long wordsAfter = words.size() - count;
    long chunkSectors = number("the chunk size", Integer.MAX_VALUE);
    while (words.size() > wordsAfter) {
      parameter(level);
    }
    if (words.size() < wordsAfter) {
      throw Refusal.invalid(
          "the parameters are not %d words; count the chunk size and each value".formatted(count));
    }
    List<String> devices = devices();
    requireConsistent(devices);
    return new DmTable(
        sectors, level, level.equals("raid1") ? 0 : chunkSectors, parameters, devices);
  }

  private void parameter(String level) throws Refusal {
    String name = next("a parameter").toLowerCase(Locale.ROOT);
    if (UNSUPPORTED.containsKey(name)) {
      throw Refusal.invalid(
          "%s is not supported: %s; leave it out".formatted(name, UNSUPPORTED.get(name)));
    }
    if (!DmTable.PRINTED_ORDER.contains(name)) {
      throw Refusal.invalid(
          "'%s' is not a parameter of dm-raid; check it, and the number of parameters"
              .formatted(name));
    }
    boolean applies =
        switch (name) {
          case "raid10_copies", "raid10_format" -> level.equals("raid10");
          case "write_mostly", "max_write_behind" -> level.equals("raid1");
          case "stripe_cache", "journal_dev", "journal_mode" -> ParityTypes.has(level);
          default -> !level.equals("raid0");
        };
    if (!applies) {
      throw Refusal.invalid("%s does not apply to %s; leave it out".formatted(name, level));
    }
    boolean repeatable = name.equals("rebuild") || name.equals("write_mostly");
    if (!repeatable && parameters.containsKey(name)) {
      throw Refusal.invalid(name + " is given twice; keep one");
    }
    List<String> values = parameters.computeIfAbsent(name, _ -> new ArrayList<>());
    if (name.equals("raid10_format")) {
      values.add(next(name));
      if (!DmTable.FORMATS.containsValue(values.getFirst())) {
        throw Refusal.invalid("raid10_format must be near, far or offset");
      }
    } else if (name.startsWith("journal_")) {
      values.add(next(name));
    } else if (!name.endsWith("sync")) {
      String value = Long.toString(number(name, Integer.MAX_VALUE));
      if (!values.contains(value)) {
        values.add(value);
      }
    }
  }

  private List<String> devices() throws Refusal {
    long count = number("the number of devices", MAX_DEVICES);
    if (words.size() != 2 * count) {
      throw Refusal.invalid(
          "%d devices take %d words, not %d; write '- DEVICE' for each"
              .formatted(count, 2 * count, words.size()));
    }
    var devices = new ArrayList<String>();
    while (!words.isEmpty()) {
      String metadata = words.remove();
      if (!metadata.equals(DmTable.NONE)) {
        throw Refusal.invalid(
            "%s cannot be a metadata device: craid keeps metadata in md's format on the data device; write '-' instead"
                .formatted(metadata));
      }
      devices.add(words.remove());
    }
    return devices;
  }

  private void requireConsistent(List<String> devices) throws Refusal {
    if (Stream.of("sync", "nosync", "rebuild").filter(parameters::containsKey).count() > 1) {
      throw Refusal.invalid("sync, nosync and rebuild exclude each other; keep one");
    }
    for (String mode : parameters.getOrDefault("journal_mode", List.of())) {
      if (!mode.matches("write(through|back)") || !parameters.containsKey("journal_dev")) {
        throw Refusal.invalid(
            "journal_mode must be writethrough or writeback, and needs journal_dev");
      }
    }
    for (String name : List.of("rebuild", "write_mostly")) {
      for (String value : parameters.getOrDefault(name, List.of())) {
        int index = Integer.parseInt(value);
        if (index >= devices.size() || devices.get(index).equals(DmTable.NONE)) {
          throw Refusal.invalid("%s %d names no device; the first is 0".formatted(name, index));
        }
      }
    }
  }

  private long number(String what, long max) throws Refusal {
    String word = next(what);
    if (!word.matches("\\d{1,18}") || Long.parseLong(word) > max) {
      throw Refusal.invalid("%s must be a number up to %d, not '%s'".formatted(what, max, word));
    }
    return Long.parseLong(word);
  }

  private String next(String what) throws Refusal {
    if (words.isEmpty()) {
      throw Refusal.invalid(
          "the table ends before %s; a whole one is '0 8192 raid raid1 1 0 2 - a.img - b.img'"
              .formatted(what));
    }
    return words.remove();
  }
}
