package dev.craid.tools.mdadm;

import dev.craid.support.error.Refusal;
import dev.craid.tools.mdadm.MdadmLine.Argument;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Turns a command line in mdadm's spelling into craid's commands. All is checked before any runs.
 */
public final class MdadmSyntax {
  /**
   * The commands to run, in order.
   *
   * @param chained whether each depends on the one before, so that a failure ends them
   */
  public record Plan(List<List<String>> commands, boolean chained) {}

  /** These change nothing that craid does. */
  private static final Set<String> IGNORED = Set.of("verbose", "quiet", "misc");

  private final MdadmLine line;
  private final List<List<String>> commands = new ArrayList<>();

  private MdadmSyntax(MdadmLine line) {
    this.line = line;
  }

  /** Arguments that are not in mdadm's spelling come back as the one command. */
  public static Plan translate(List<String> arguments, Predicate<String> isCommand) throws Refusal {
    int first = 0;
    while (first < arguments.size() && MdadmLine.ownLength(arguments.get(first)) > 0) {
      first += MdadmLine.ownLength(arguments.get(first));
    }
    if (first < arguments.size() && isCommand.test(arguments.get(first))) {
      var moved = new ArrayList<>(arguments.subList(first, arguments.size()));
      moved.addAll(arguments.subList(0, first));
      return new Plan(List.of(moved), true);
    }
    boolean startsWithWord = arguments.isEmpty() || !arguments.getFirst().startsWith("-");
    MdadmLine line;
    try {
      line = new MdadmLine(arguments);
    } catch (Refusal e) {
      if (startsWithWord && arguments.stream().noneMatch(MdadmSyntax::isOperation)) {
        return new Plan(List.of(arguments), true); // A mistyped command, with options of its own.
      }
      throw e;
    }
    boolean asks = line.has("help") || line.has("version");
    if (line.mode().isEmpty() && (asks || (startsWithWord && !namesDevice(line)))) {
      return new Plan(List.of(arguments), true);
    }
    var syntax = new MdadmSyntax(line);
    if (asks) {
      syntax.emit(syntax.command(), List.of(line.has("help") ? "--help" : "--version"));
    } else {
      syntax.translate();
    }
    return new Plan(syntax.commands, line.mode().equals("manage"));
  }

  private static boolean isOperation(String argument) {
    return argument.startsWith("--") && MdadmLine.OPERATIONS.contains(argument.split("[-=]", 4)[2]);
  }

  private static boolean namesDevice(MdadmLine line) {
    return line.words().stream().limit(1).anyMatch(word -> word.startsWith("/"));
  }

  private String command() {
    return switch (line.mode()) {
      case "examine-bitmap", "examine-badblocks" -> "examine";
      case "monitor" -> "events";
      case "action" -> "sync-action";
      case "manage" -> "help";
      default -> line.mode();
    };
  }

  private void translate() throws Refusal {
    switch (line.mode()) {
      case "create" ->
          forward(
              "assume-clean bitmap bitmap-chunk chunk delay force home-cluster layout level metadata"
                  + " name nodes raid-devices run size spare-devices uuid write-mostly"
                  + " consistency-policy write-behind write-journal");
      case "examine", "examine-bitmap" -> forward("");
      case "examine-badblocks" -> {
        forward("");
        commands.getLast().add(1, "--badblocks");
      }
      case "zero-superblock" -> forward("force");
      case "grow" -> grow();
      case "assemble" -> assemble();
      case "detail" -> detail();
      case "stop", "wait" -> {
        allow("");
        forEachArray(List.of());
      }
      case "action" -> {
        allow("");
        forEachArray(List.of(line.find("action").orElseThrow().value()));
      }
      case "monitor" -> {
        allow("program oneshot test scan");
        emit("events", arguments(item -> !item.name().equals("scan")));
      }
      case "manage" -> manage();
      default -> refuseWithoutMode();
    }
  }

  private void refuseWithoutMode() throws Refusal {
    for (Argument item : line.items) {
      if (!item.isWord() && !IGNORED.contains(item.name())) {
        throw Refusal.invalid(
            MdadmOptions.lacking(item.typed(), item.name(), "")
                .replaceFirst(
                    "supported$", "supported without a mode such as --create, if at all"));
      }
    }
    throw Refusal.invalid("name a command such as status, or a mode such as --detail");
  }

  private void forward(String allowed) throws Refusal {
    allow(allowed);
    emit(command(), arguments(_ -> true));
  }

  private void grow() throws Refusal {
    allow("add assume-clean bitmap bitmap-chunk force home-cluster nodes raid-devices size");
    var arguments = new ArrayList<>(line.words());
    if (line.has("add") && !arguments.isEmpty()) {
      arguments.add(1, "--add");
    }
    arguments.addAll(arguments(item -> !item.isWord() && !item.name().equals("add")));
    emit("grow", arguments);
  }

  /** A degraded array always starts, so --run is what craid does anyway. */
  private void assemble() throws Refusal {
    allow("uuid name run force");
    if (line.words().size() > 1) {
      throw Refusal.invalid(
          "a node assembles from its own device list, so name only the array;"
              + " 'craid node MEMBER...' starts a node on these members");
    }
    Optional<Argument> identity = line.find("uuid").or(() -> line.find("name"));
    emit("assemble", identity.map(item -> List.of(item.value())).orElse(line.words()));
    if (line.has("force")) {
      commands.getLast().add("--force");
    }
  }

  private void detail() throws Refusal {
    if (line.has("scan") && line.words().isEmpty()) {
      allow("scan");
      emit("status", List.of());
    } else {
      allow("test");
      forEachArray(line.has("test") ? List.of("--test") : List.of());
    }
  }

  /** The first word is the array. Each later one is a member, for the operation before it. */
  private void manage() throws Refusal {
    allow("force write-mostly readwrite " + String.join(" ", MdadmLine.OPERATIONS));
    String array = null;
    Argument operation = null;
    boolean used = true;
    String reading = "";
    var replacements = new ArrayDeque<List<String>>();
    for (Argument item : line.items) {
      if (MdadmLine.OPERATIONS.contains(item.name())) {
        requireUsed(operation, used);
        operation = item;
        used = false;
      } else if (item.name().equals("write-mostly") || item.name().equals("readwrite")) {
        reading = item.name();
      } else if (item.isWord() && array == null) {
        array = item.value();
      } else if (item.isWord() && array != null) {
        if (operation == null) {
          throw Refusal.invalid("put --add, --fail or --remove before " + item.value());
        }
        operate(operation.name(), array, item.value(), reading, replacements);
        used = true;
      }
    }
    requireUsed(operation, used);
    if (commands.isEmpty()) {
      throw Refusal.invalid("give an array, and --add, --fail or --remove with a member");
    }
  }

  private void operate(
      String operation, String array, String member, String reading, Deque<List<String>> replaces)
      throws Refusal {
    boolean allFaulty = member.equals("failed") || member.equals("faulty");
    if (Set.of("detached", "missing", "set-A", "set-B").contains(member)
        || (allFaulty && !operation.equals("remove"))) {
      throw Refusal.invalid(
          "mdadm's '--%s %s' is not supported; name each member".formatted(operation, member));
    }
    if (operation.equals("with")) {
      if (replaces.isEmpty()) {
        throw Refusal.invalid("each --with needs a --replace before it");
      }
      replaces.remove().add("--with=" + member);
      return;
    }
    String command = operation.startsWith("add-") ? "add" : operation;
    boolean forced = line.has("force") && (command.equals("add") || command.equals("replace"));
    emit(command, forced ? List.of(array, member, "--force") : List.of(array, member));
    if (operation.equals("add-journal")) {
      commands.getLast().add("--journal");
    } else if (command.equals("replace")) {
      replaces.add(commands.getLast());
    } else if (command.endsWith("add") && !reading.isEmpty()) {
      emit(
          "write-mostly",
          reading.equals("readwrite") ? List.of(array, member, "--off") : List.of(array, member));
    }
  }

  private static void requireUsed(@Nullable Argument operation, boolean used) throws Refusal {
    if (operation != null && !used) {
      throw Refusal.invalid(operation.typed() + " needs an array, and a member after it");
    }
  }

  private void forEachArray(List<String> more) throws Refusal {
    if (line.words().isEmpty()) {
      throw Refusal.invalid("--" + line.mode() + " needs an array");
    }
    for (String array : line.words()) {
      emit(command(), Stream.concat(Stream.of(array), more.stream()).toList());
    }
  }

  private void allow(String names) throws Refusal {
    for (Argument item : line.items) {
      if (matters(item) && !item.isWord() && !MdadmOptions.words(names).contains(item.name())) {
        throw Refusal.invalid(MdadmOptions.lacking(item.typed(), item.name(), "--" + line.mode()));
      }
    }
  }

  private boolean matters(Argument item) {
    return !item.name().equals(line.mode()) && !IGNORED.contains(item.name());
  }

  private List<String> arguments(Predicate<Argument> wanted) {
    return line.items.stream()
        .filter(this::matters)
        .filter(wanted)
        .map(Argument::argument)
        .toList();
  }

  private void emit(String command, List<String> arguments) {
    var whole = new ArrayList<>(List.of(command));
    whole.addAll(arguments);
    whole.addAll(line.own);
    commands.add(whole);
  }
}
