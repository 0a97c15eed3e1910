package dev.craid.cli.offline;

import dev.craid.cli.value.Names;
import dev.craid.cli.value.Sizes;
import dev.craid.md.Uuids;
import dev.craid.raid.layout.Layout;
import dev.craid.support.error.Refusal;
import dev.craid.tools.offline.ArrayCreator;
import dev.craid.tools.offline.ArraySpec;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.Stack;
import java.util.UUID;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.IParameterPreprocessor;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;
import picocli.CommandLine.TypeConversionException;

@Command(
    name = "create",
    description = "Makes a new array on members that no node is using.",
    footer = {
      "  craid create data --level=1 --nodes=4 /dev/sdb /dev/sdc",
      "  craid create bulk --level=5 /dev/sdd /dev/sde /dev/sdf"
    })
public final class CreateCommand implements Callable<Integer> {
  @Spec CommandSpec command = CommandSpec.create();

  @Parameters(index = "0", paramLabel = "NAME", description = "The array's name, or /dev/md/NAME.")
  String name = "";

  @Parameters(
      index = "1..*",
      arity = "1..*",
      paramLabel = "MEMBER",
      description =
          "Files, block devices or iscsi:// addresses, spares last; 'missing' leaves a role empty.")
  List<String> members = new ArrayList<>();

  @Option(
      names = {"-l", "--level"},
      required = true,
      paramLabel = "LEVEL",
      description = "0, 1 (mirror), 4, 5, 6 or 10, or raid0 and so on.")
  String level = "";

  @Option(
      names = {"-n", "--raid-devices", "--raid-disks"},
      paramLabel = "N",
      description = "Active members (default: all but the spares).")
  @Nullable Integer raidDevices;

  @Option(
      names = {"-x", "--spare-devices", "--spare-disks"},
      paramLabel = "N",
      description = "Spares (default: 0).")
  int spareDevices;

  @Option(
      names = {"-p", "--layout", "--parity"},
      paramLabel = "LAYOUT",
      description = {
        "For raid10: n (near), f (far) or o (offset), and the copies (default: n2).",
        "For raid5 and raid6: one of mdadm's (default: left-symmetric)."
      })
  @Nullable String layout;

  @Option(
      names = {"-c", "--chunk"},
      paramLabel = "SIZE",
      converter = Sizes.Bytes.class,
      description = "For all but raid1: the chunk size (default: 512K).")
  @Nullable Long chunkBytes;

  @Option(
      names = {"-z", "--size"},
      paramLabel = "SIZE",
      converter = SizeOrMax.class,
      description = "How much of each member to use (default: max).")
  long sizeBytes = SizeOrMax.MAX;

  @Option(
      names = {"-b", "--bitmap"},
      paramLabel = "KIND",
      description =
          "clustered (the default for mirrors), or internal or none for an array with one owner.")
  ArraySpec.@Nullable Bitmap bitmap;

  @Option(
      names = {"-k", "--consistency-policy"},
      paramLabel = "POLICY",
      description = "ppl (the default for raid5), journal, bitmap or resync.")
  ArraySpec.@Nullable Policy policy;

  @Option(
      names = "--write-journal",
      paramLabel = "MEMBER",
      description = "For raid4, raid5 and raid6: a further disk, through which all writes go.")
  @Nullable String journal;

  @Option(
      names = "--write-behind",
      arity = "0..1",
      fallbackValue = "256",
      paramLabel = "N",
      preprocessor = AttachedOnly.class,
      description =
          "For raid1 with one owner: how many writes the write-mostly members may lag behind (256 if bare).")
  int writeBehind;

  @Option(
      names = "--bitmap-chunk",
      paramLabel = "SIZE",
      converter = Sizes.Bytes.class,
      description = "How much one bit covers (default: 64M, more on arrays over 64T).")
  @Nullable Long bitmapChunkBytes;

  @Option(
      names = {"-d", "--delay"},
      paramLabel = "SECONDS",
      description = "How long a bit stays set after its last write (default: 5).")
  @Nullable Duration delay;

  @Option(
      names = "--nodes",
      paramLabel = "N",
      description = "The most nodes that may run the array at once, 2 to 64 (default: 4).")
  @Nullable Integer nodes;

  @Option(
      names = "--home-cluster",
      paramLabel = "NAME",
      description = "The cluster's name (default: craid).")
  @Nullable String clusterName;

  @Option(
      names = {"-u", "--uuid"},
      paramLabel = "UUID",
      converter = EitherSpelling.class,
      description = "The array's UUID (default: a random one).")
  @Nullable UUID uuid;

  @Option(
      names = "--assume-clean",
      description = "Skip the first resync. Only for members whose contents are already equal.")
  boolean assumeClean;

  @Option(
      names = {"-f", "--force"},
      description = "Overwrite members that hold an array or a file system.")
  boolean force;

  @Option(
      names = {"-N", "--name"},
      paramLabel = "NAME",
      description = "As in mdadm, takes the place of the name in /dev/md/NAME.")
  @Nullable String ownName;

  @Option(
      names = {"-e", "--metadata"},
      paramLabel = "VERSION",
      description = "1.2, the only one.")
  String metadata = "1.2";

  /** craid asks no questions, and only --force overwrites. */
  @Option(
      names = {"-R", "--run", "-v", "--verbose"},
      hidden = true)
  boolean[] withoutEffect = {};

  @Mixin StaleKeys stale = new StaleKeys();

  private int firstWriteMostly = -1;

  @Option(
      names = {"-W", "--write-mostly"},
      description = "For raid1: avoid reading from the members that are listed after this option.")
  void writeMostly(boolean given) {
    firstWriteMostly = given ? members.size() : -1;
  }

  @Override
  public Integer call() throws IOException {
    if (!Set.of("1.2", "1", "default").contains(metadata)) {
      throw Refusal.invalid("metadata " + metadata + " is not supported; use --metadata=1.2");
    }
    ArraySpec spec =
        new ArraySpec(ownName != null ? ownName : Names.array(name), level, members)
            .raidDevices(raidDevices)
            .spareDevices(spareDevices)
            .layout(layout)
            .chunkBytes(chunkBytes)
            .sizeBytes(sizeBytes == SizeOrMax.MAX ? null : sizeBytes)
            .bitmap(bitmap)
            .policy(policy)
            .journal(journal)
            .writeBehind(writeBehind)
            .bitmapChunkBytes(bitmapChunkBytes)
            .delaySeconds(delay == null ? null : seconds(delay))
            .nodes(nodes)
            .clusterName(clusterName)
            .uuid(uuid)
            .writeMostly(writeMostlyMembers())
            .assumeClean(assumeClean)
            .force(force)
            .staleKeys(stale.keys);
    try (var disks = new OfflineDisks()) {
      command
          .commandLine()
          .getOut()
          .println(summary(new ArrayCreator(disks.opener(), disks.io()).create(spec)));
    }
    return 0;
  }

  private Set<String> writeMostlyMembers() throws Refusal {
    if (firstWriteMostly == members.size()) {
      throw Refusal.invalid(
          "no member follows --write-mostly; put it before the members that it applies to");
    }
    return firstWriteMostly < 0
        ? Set.of()
        : Set.copyOf(members.subList(firstWriteMostly, members.size()));
  }

  private static int seconds(Duration delay) throws Refusal {
    if (delay.toMillisPart() != 0) {
      throw Refusal.invalid("--delay is stored in whole seconds; round it");
    }
    return Math.clamp(delay.toSeconds(), 0, Integer.MAX_VALUE);
  }

  private static String summary(ArrayCreator.Created array) {
    Layout layout = array.layout();
    return "Created %s: %s, %s on %d raid devices, %s, UUID %s"
        .formatted(
            array.superblock().name(),
            (layout.levelName() + " " + layout.layoutName()).strip(),
            Sizes.format(layout.arraySizeBytes()),
            layout.raidDisks(),
            array
                .bitmap()
                .map(
                    bitmap ->
                        bitmap.clustered() ? bitmap.nodes() + " node slots" : "internal bitmap")
                .orElse(
                    switch (array.superblock().consistencyPolicy()) {
                      case "ppl" -> "partial parity log";
                      case "journal" -> "write journal";
                      default -> "no bitmap";
                    }),
            Uuids.mdadm(array.superblock().arrayUuid()));
  }

  /** As in mdadm, the word after a bare option is a member and not its value. */
  static final class AttachedOnly implements IParameterPreprocessor {
    @Override
    public boolean preprocess(
        Stack<String> arguments, CommandSpec command, ArgSpec option, Map<String, Object> info) {
      if (!"=".equals(info.get("separator"))) {
        arguments.push(((OptionSpec) option).fallbackValue());
      }
      return false;
    }
  }

  static final class SizeOrMax implements ITypeConverter<Long> {
    static final long MAX = -1;

    @Override
    public Long convert(String text) {
      return text.equals("max") ? MAX : Sizes.parse(text);
    }
  }

  static final class EitherSpelling implements ITypeConverter<UUID> {
    @Override
    public UUID convert(String text) {
      return Uuids.parse(text)
          .orElseThrow(
              () ->
                  new TypeConversionException(
                      "'" + text + "' is not a UUID such as 49409112:5bc42661:140eba86:e4c10362"));
    }
  }
}
