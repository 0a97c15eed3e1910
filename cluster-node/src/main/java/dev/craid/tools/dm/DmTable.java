package dev.craid.tools.dm;

import dev.craid.proto.JournalMode;
import dev.craid.proto.TuneRequest;
import dev.craid.support.error.Refusal;
import dev.craid.tools.offline.ArraySpec;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;

/**
 * A line of dm-raid's mapping table. {@link #toString} has the kernel's order.
 *
 * @param chunkSectors 0 for raid1
 * @param parameters the optional ones, each with its values; sync and nosync have none
 * @param devices the data devices, with {@link #NONE} for an empty position
 */
public record DmTable(
    long sectors,
    String level,
    long chunkSectors,
    Map<String, List<String>> parameters,
    List<String> devices) {
  static final String NONE = "-";

  static final List<String> PRINTED_ORDER =
      List.of(
          "sync",
          "nosync",
          "rebuild",
          "daemon_sleep",
          "min_recovery_rate",
          "max_recovery_rate",
          "write_mostly",
          "max_write_behind",
          "stripe_cache",
          "region_size",
          "raid10_copies",
          "raid10_format",
          "journal_dev",
          "journal_mode");

  static final Map<String, String> FORMATS = Map.of("n", "near", "f", "far", "o", "offset");

  public static DmTable parse(String text) throws Refusal {
    return new TableParser(text).parse();
  }

  /** The same array in md's terms. */
  public ArraySpec toSpec(String name) throws Refusal {
    var members = new ArrayList<String>();
    var spares = new ArrayList<String>();
    // A device to rebuild starts as a spare, and spares take the empty roles from the lowest up.
    for (int index = 0; index < devices.size(); index++) {
      boolean rebuilt = values("rebuild").contains(Integer.toString(index));
      if (rebuilt && devices.subList(0, index + 1).contains(NONE)) {
        throw Refusal.invalid(
            "rebuild %d cannot be at or after an empty position; add that disk later with craid add"
                .formatted(index));
      }
      if (rebuilt) {
        spares.add(address(index));
      }
      members.add(rebuilt ? ArraySpec.MISSING : address(index));
    }
    members.addAll(spares);
    var spec =
        new ArraySpec(name, level.split("_", 2)[0], members)
            .spareDevices(spares.size())
            .assumeClean(parameters.containsKey("nosync"))
            .writeMostly(
                values("write_mostly").stream()
                    .map(index -> address(Integer.parseInt(index)))
                    .collect(Collectors.toSet()));
    values("journal_dev").forEach(device -> spec.journal(path(device)));
    // dm-raid counts these in sectors, and halves that for md.
    number("max_write_behind").ifPresent(sectors -> spec.writeBehind((int) (sectors / 2)));
    number("region_size").ifPresent(region -> spec.bitmapChunkBytes(region * 512));
    Optional<Long> sleepMillis = number("daemon_sleep");
    if (sleepMillis.isPresent()) {
      if (sleepMillis.get() % 1000 != 0) {
        throw Refusal.invalid("daemon_sleep is stored in whole seconds; use a multiple of 1000");
      }
      spec.delaySeconds((int) (sleepMillis.get() / 1000));
    }
    return withShape(spec);
  }

  /** The settings that a running array keeps and the disks do not. */
  public Optional<TuneRequest> tuning(String array) {
    var request = TuneRequest.newBuilder().setArray(array);
    number("min_recovery_rate").ifPresent(kib -> request.setSyncMinBytesPerSecond(kib * 1024));
    number("max_recovery_rate").ifPresent(kib -> request.setSyncMaxBytesPerSecond(kib * 1024));
    number("stripe_cache").ifPresent(sectors -> request.setStripeCacheBytes(sectors * 512));
    if (values("journal_mode").contains("writeback")) {
      request.setJournalMode(JournalMode.JOURNAL_MODE_WRITE_BACK);
    }
    return Optional.of(request.build()).filter(tuned -> tuned.getAllFields().size() > 1);
  }

  @Override
  public String toString() {
    var words = new ArrayList<>(List.of(Long.toString(chunkSectors)));
    for (String name : PRINTED_ORDER) {
      if (parameters.containsKey(name) && values(name).isEmpty()) {
        words.add(name);
      }
      values(name).stream()
          .sorted(Comparator.comparingInt(String::length).thenComparing(Comparator.naturalOrder()))
          .forEach(value -> words.addAll(List.of(name, escaped(value))));
    }
    return "0 %d raid %s %d %s %d%s"
        .formatted(
            sectors,
            level,
            words.size(),
            String.join(" ", words),
            devices.size(),
            devices.stream().map(device -> " - " + escaped(device)).collect(Collectors.joining()));
  }

  private ArraySpec withShape(ArraySpec spec) throws Refusal {
    long memberSectors = sectors;
    long stepSectors = 8;
    if (!level.equals("raid1") && (chunkSectors < 8 || Long.bitCount(chunkSectors) != 1)) {
      throw Refusal.invalid("the chunk size must be a power of two, from 8 sectors");
    }
    if (level.equals("raid0") || ParityTypes.has(level)) {
      int dataDisks =
          Math.max(
              1, devices.size() - (level.equals("raid0") ? 0 : level.startsWith("raid6") ? 2 : 1));
      ParityTypes.layoutOf(level).ifPresent(spec::layout);
      spec.chunkBytes(chunkSectors * 512);
      memberSectors = sectors / dataDisks;
      stepSectors = chunkSectors * dataDisks;
    } else if (level.equals("raid10")) {
      long copies = number("raid10_copies").orElse(2L);
      String format = values("raid10_format").stream().findFirst().orElse("near");
      if (copies < 2 || copies > devices.size()) {
        throw Refusal.invalid("raid10_copies must be from 2 to the number of devices");
      }
      spec.layout(format.substring(0, 1) + copies).chunkBytes(chunkSectors * 512);
      memberSectors = sectors / devices.size() * copies;
      stepSectors = chunkSectors * devices.size();
      // Near copies that fill a row of chunks exactly repeat sooner.
      if (format.equals("near") && devices.size() % copies == 0) {
        stepSectors /= copies;
      }
    }
    if (sectors == 0 || sectors % stepSectors != 0) {
      throw Refusal.invalid(
          "this layout cannot have a length of %d; use a multiple of %d sectors"
              .formatted(sectors, stepSectors));
    }
    return spec.sizeBytes(memberSectors * 512);
  }

  private String address(int index) {
    return devices.get(index).equals(NONE) ? ArraySpec.MISSING : path(devices.get(index));
  }

  private static String escaped(String word) {
    return word.replaceAll("[\\\\\\s]", "\\\\$0");
  }

  private static String path(String device) {
    return device.matches("\\d+:\\d+") ? "/dev/block/" + device : device;
  }

  private List<String> values(String name) {
    return parameters.getOrDefault(name, List.of());
  }

  private Optional<Long> number(String name) {
    return values(name).stream().findFirst().map(Long::valueOf);
  }
}
