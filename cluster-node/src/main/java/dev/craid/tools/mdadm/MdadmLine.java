package dev.craid.tools.mdadm;

import dev.craid.support.error.Refusal;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/** A command line as mdadm reads it: a mode, and options and words in their order. */
final class MdadmLine {
  /**
   * An option, or with an empty name a plain word.
   *
   * @param typed how the user spelled it
   * @param value empty if the option takes none
   */
  record Argument(String name, String typed, String value) {
    boolean isWord() {
      return name.isEmpty();
    }

    String argument() {
      return isWord()
          ? value
          : "--" + name + (MdadmOptions.takesValue(name) || !value.isEmpty() ? "=" + value : "");
    }
  }

  static final Set<String> OPERATIONS =
      Set.of("add", "add-spare", "add-journal", "re-add", "fail", "remove", "replace", "with");

  private static final List<String> MODES =
      MdadmOptions.words(
          "action assemble create detail examine examine-badblocks examine-bitmap grow manage monitor"
              + " stop wait zero-superblock");

  private static final Set<String> OWN_WITH_VALUE =
      Set.of("--admin", "--tls-dir", "--timeout", "--evict-keys", "--program-timeout");
  private static final Set<String> OWN_FLAGS = Set.of("--json", "--no-follow");

  final List<Argument> items = new ArrayList<>();

  /** craid's own options, for every command that the line turns into. */
  final List<String> own = new ArrayList<>();

  private final Deque<String> rest;
  private String mode = "";

  MdadmLine(List<String> arguments) throws Refusal {
    rest = new ArrayDeque<>(arguments);
    boolean optionsEnded = false;
    while (!rest.isEmpty()) {
      String argument = rest.remove();
      if (optionsEnded || !argument.startsWith("-") || argument.equals("-")) {
        items.add(
            new Argument("", argument, argument.startsWith("-") ? "./" + argument : argument));
      } else if (argument.equals("--")) {
        optionsEnded = true;
      } else if (argument.startsWith("--")) {
        readLong(argument);
      } else {
        readLetters(argument);
      }
    }
  }

  /** How many arguments from here make one of craid's own options; 0 if this is none. */
  static int ownLength(String argument) {
    if (OWN_WITH_VALUE.contains(argument)) {
      return 2;
    }
    return OWN_FLAGS.contains(argument) || OWN_WITH_VALUE.contains(argument.split("=", 2)[0])
        ? 1
        : 0;
  }

  /** Empty if no option set one. */
  String mode() {
    return mode;
  }

  List<String> words() {
    return items.stream().filter(Argument::isWord).map(Argument::value).toList();
  }

  Optional<Argument> find(String name) {
    return items.stream().filter(item -> item.name().equals(name)).reduce((_, last) -> last);
  }

  boolean has(String name) {
    return find(name).isPresent();
  }

  private void readLong(String argument) throws Refusal {
    if (ownLength(argument) > 0) {
      own.add(ownLength(argument) == 1 ? argument : argument + "=" + nextValue(argument));
      return;
    }
    String[] parts = argument.split("=", 2);
    List<String> names = MdadmOptions.matching(parts[0].substring(2));
    if (names.size() != 1) {
      throw Refusal.invalid(
          names.isEmpty()
              ? "there is no option " + parts[0] + " here"
              : parts[0] + " could be --" + String.join(" or --", names));
    }
    String name = names.getFirst();
    if (MdadmOptions.takesValue(name)) {
      add(new Argument(name, parts[0], parts.length == 2 ? parts[1] : nextValue(parts[0])));
    } else if (parts.length == 2 && !name.equals("write-behind") && !name.equals("udev-rules")) {
      throw Refusal.invalid(parts[0] + " takes no '='; put a space there");
    } else {
      add(new Argument(name, parts[0], parts.length == 2 ? parts[1] : ""));
    }
  }

  private void readLetters(String argument) throws Refusal {
    for (int at = 1; at < argument.length(); at++) {
      String letter = "-" + argument.charAt(at);
      String name =
          MdadmOptions.ofLetter(argument.charAt(at), mode)
              .orElseThrow(() -> Refusal.invalid("there is no option " + letter + " here"));
      String typed = letter + " (--" + name + ")";
      if (MdadmOptions.takesValue(name)) {
        String attached = argument.substring(at + 1);
        // -a is the one letter whose value may be left out.
        boolean next = attached.isEmpty() && !name.equals("auto");
        add(new Argument(name, typed, next ? nextValue(letter) : attached));
        return;
      }
      add(new Argument(name, typed, ""));
    }
  }

  private String nextValue(String option) throws Refusal {
    if (rest.isEmpty()) {
      throw Refusal.invalid(option + " needs a value");
    }
    return rest.remove();
  }

  private void add(Argument item) throws Refusal {
    if (MODES.contains(item.name())) {
      if (!mode.isEmpty() && !mode.equals(item.name())) {
        throw Refusal.invalid(
            "%s does not go with --%s; run them one after the other".formatted(item.typed(), mode));
      }
      mode = item.name();
    } else if (mode.isEmpty() && OPERATIONS.contains(item.name())) {
      mode = "manage";
    }
    items.add(item);
  }
}
