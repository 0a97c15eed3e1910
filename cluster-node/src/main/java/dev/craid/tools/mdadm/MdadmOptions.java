package dev.craid.tools.mdadm;

import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** All of mdadm's options, so that one which craid lacks can be refused by name. */
public final class MdadmOptions {
  /** By their main names. A trailing '=' marks one that takes a value. */
  private static final List<String> OPTIONS =
      words(
          """
          action= add add-journal add-spare array-size= assemble assume-clean auto= auto-detect
          backup-file= bitmap= bitmap-chunk= brief build chunk= cluster-confirm config=
          consistency-policy= continue create daemonise data-offset= delay= detail detail-platform
          dump= examine examine-badblocks examine-bitmap export fail failfast force grow help
          help-options home-cluster= homehost= increment= incremental invalid-backup kill-subarray=
          layout= level= logical-block-size= mail= manage metadata= misc monitor name= no-degraded
          no-devices no-sharing nodes= nofailfast offroot oneshot path= pid-file= prefer= program=
          query quiet raid-devices= re-add readonly readwrite rebuild-map remove replace restore=
          rounding= run scan size= spare-devices= sparc2.2 stop super-minor= syslog test udev-rules
          update= update-subarray= uuid= verbose version wait wait-clean with write-behind
          write-journal= write-mostly write-zeroes zero-superblock
          """);

  private static final Map<String, String> ALIASES =
      pairs(
          """
          alert:program daemonize:daemonise follow:monitor parity:layout raid-disks:raid-devices
          set-faulty:fail spare-disks:spare-devices
          """);

  private static final Map<String, String> LETTERS =
      pairs(
          """
          1:oneshot A:assemble B:build C:create D:detail E:examine F:monitor G:grow I:incremental
          N:name Q:query R:run S:stop U:update V:version W:wait X:examine-bitmap Y:export
          Z:array-size a:auto b:brief c:config d:delay e:metadata f:force h:help i:pid-file
          k:consistency-policy l:level m:super-minor n:raid-devices o:readonly p:layout q:quiet
          r:remove s:scan t:test u:uuid v:verbose w:readwrite x:spare-devices y:syslog z:size
          """);

  /** The letters that mean something else in some mode. With no mode yet, a letter manages. */
  private static final Map<String, Map<String, String>> LETTERS_BY_MODE =
      Map.of(
          "", pairs("a:add f:fail"),
          "manage", pairs("a:add f:fail W:write-mostly"),
          "create", pairs("b:bitmap c:chunk W:write-mostly"),
          "grow", pairs("a:add b:bitmap c:chunk"),
          "monitor", pairs("f:daemonise m:mail p:program r:increment"));

  private static final String ON_A_NODE = "a node assembles what its device list holds";

  private static final Map<String, String> WAYS_OUT =
      Map.ofEntries(
          Map.entry("scan", ON_A_NODE + ", and 'craid status' lists the arrays"),
          Map.entry("incremental", ON_A_NODE),
          Map.entry("auto", "an array is an NBD export, with no device node"),
          Map.entry("build", "every array has superblocks, so use --create"),
          Map.entry("query", "use --examine for a member, or --detail for an array"),
          Map.entry("brief", "--json prints for programs"),
          Map.entry("export", "--json prints for programs"),
          Map.entry("config", "only 'craid node --config' reads a file, in TOML"),
          Map.entry("readonly", "start the node with --read-only"),
          Map.entry("update", "for --update=nodes, run 'craid grow ARRAY --nodes=N MEMBER...'"),
          Map.entry("cluster-confirm", "each node confirms a new disk by itself"),
          Map.entry("homehost", "an array belongs to a cluster, so see --home-cluster"),
          Map.entry("data-offset", "craid leaves room for the bitmaps by itself"),
          Map.entry("mail", "send it from a --program"),
          Map.entry("daemonise", "run it under a service manager"),
          Map.entry("array-size", "use --grow --size"));

  private MdadmOptions() {}

  /** Why craid refuses an argument such as --homehost=x, if that is an option of mdadm's. */
  public static Optional<String> whyNot(String argument, String command) {
    String name = argument.replaceFirst("^--", "").replaceFirst("=.*", "");
    return argument.startsWith("--") && names().anyMatch(name::equals)
        ? Optional.of(lacking("--" + name, ALIASES.getOrDefault(name, name), command))
        : Optional.empty();
  }

  static String lacking(String typed, String name, String command) {
    return "mdadm's %s is not supported%s%s"
        .formatted(
            typed,
            command.isEmpty() ? "" : " by craid " + command,
            WAYS_OUT.containsKey(name) ? ": " + WAYS_OUT.get(name) : "");
  }

  /** The main names of the options that the text is, or else is the start of. */
  static List<String> matching(String text) {
    boolean exact = names().anyMatch(text::equals);
    return names()
        .filter(name -> exact ? name.equals(text) : name.startsWith(text))
        .map(name -> ALIASES.getOrDefault(name, name))
        .distinct()
        .toList();
  }

  static Optional<String> ofLetter(char letter, String mode) {
    String key = String.valueOf(letter);
    return Optional.ofNullable(LETTERS_BY_MODE.getOrDefault(mode, Map.of()).get(key))
        .or(() -> Optional.ofNullable(LETTERS.get(key)));
  }

  static boolean takesValue(String name) {
    return OPTIONS.contains(name + "=");
  }

  static List<String> words(String text) {
    return List.of(text.strip().split("\\s+"));
  }

  private static Stream<String> names() {
    return Stream.concat(
        OPTIONS.stream().map(option -> option.replace("=", "")), ALIASES.keySet().stream());
  }

  private static Map<String, String> pairs(String text) {
    return words(text).stream()
        .map(pair -> pair.split(":", 2))
        .collect(Collectors.toUnmodifiableMap(pair -> pair[0], pair -> pair[1]));
  }
}
