package dev.craid.cli.offline;

import static java.util.stream.Collectors.joining;

import com.google.gson.JsonArray;
import com.google.gson.JsonObject;
import dev.craid.cli.value.Sizes;
import dev.craid.md.BadBlockList;
import dev.craid.md.BitmapHeader;
import dev.craid.md.BitmapSlot;
import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.md.Uuids;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.layout.LayoutNames;
import dev.craid.support.text.Text;
import dev.craid.support.volume.Extent;
import dev.craid.tools.offline.Examiner;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** What {@code examine} prints of one member. Each fact goes to both the text and the JSON. */
final class MemberFacts {
  private final List<String> lines = new ArrayList<>();
  private final JsonObject json = new JsonObject();

  MemberFacts(Examiner.Report report) {
    lines.add(Text.escape(report.address()) + ":");
    json.addProperty("address", report.address());
    array(report.superblock());
    report.layout().ifPresent(this::layout);
    member(report.superblock());
    badBlocks(report);
    if (!report.superblock().has(Feature.BITMAP_OFFSET)) {
      text("Bitmap", "bitmap", "none");
    } else if (!report.slots().isEmpty()) {
      bitmap(report.slots());
    }
  }

  List<String> lines() {
    return lines;
  }

  JsonObject json() {
    return json;
  }

  private void array(Superblock superblock) {
    text("Name", "name", superblock.name());
    text("Array UUID", "arrayUuid", Uuids.mdadm(superblock.arrayUuid()));
    text("Creation Time", "creationTime", superblock.creationTime().toString());
    String features =
        Arrays.stream(Feature.values())
            .filter(superblock::has)
            .map(Feature::label)
            .collect(joining(", ", " (", ")"));
    number(
        "Feature Map",
        "featureMap",
        Integer.toUnsignedLong(superblock.featureMap()),
        "0x%x%s".formatted(superblock.featureMap(), features.replace(" ()", "")));
    text("Raid Level", "level", LayoutNames.level(superblock.level()));
    count("Raid Devices", "raidDevices", superblock.raidDisks());
    text("Policy", "consistencyPolicy", superblock.consistencyPolicy());
    size("Used Dev Size", "usedSizeBytes", superblock.sizeSectors() * 512);
  }

  private void layout(Layout layout) {
    size("Array Size", "arraySizeBytes", layout.arraySizeBytes());
    if (!layout.layoutName().isEmpty()) {
      text("Layout", "layout", layout.layoutName());
    }
    if (layout.chunkBytes() > 0) {
      size("Chunk Size", "chunkBytes", layout.chunkBytes());
    }
  }

  private void member(Superblock superblock) {
    text("Device UUID", "deviceUuid", Uuids.mdadm(superblock.deviceUuid()));
    count("Device Number", "deviceNumber", superblock.devNumber());
    text("Device Role", "role", role(superblock));
    json.addProperty("writeMostly", superblock.writeMostly());
    if (superblock.writeMostly()) {
      line("Flags", "write-mostly");
    }
    size("Data Offset", "dataOffsetBytes", superblock.dataOffsetSectors() * 512);
    size("Avail Dev Size", "availableSizeBytes", superblock.dataSizeSectors() * 512);
    if (superblock.has(Feature.RECOVERY_OFFSET)
        && superblock.recoveryOffsetSectors() != Superblock.MAX_SECTOR) {
      size("Recovery Offset", "recoveryOffsetBytes", superblock.recoveryOffsetSectors() * 512);
    }
    text(
        "State",
        "state",
        superblock.resyncOffsetSectors() == Superblock.MAX_SECTOR ? "clean" : "active");
    text("Update Time", "updateTime", superblock.updateTime().toString());
    count("Events", "events", superblock.events());
    text("Checksum", "checksum", "%08x".formatted(superblock.checksum()));
    text("Array State", "arrayState", arrayState(superblock));
  }

  private void badBlocks(Examiner.Report report) {
    BadBlockList list = report.superblock().badBlocks();
    var entries = new JsonArray();
    var ranges = new JsonArray();
    json.add("badBlocks", entries);
    json.add("badRanges", ranges);
    if (list.isUnknown()) {
      return;
    }
    for (BadBlockList.Run entry : list.entries()) {
      var one = new JsonObject();
      one.addProperty("sector", entry.startSector());
      one.addProperty("sectors", entry.sectors());
      entries.add(one);
    }
    if (!list.isEmpty()) {
      line(
          "Bad Block Log",
          "%d sectors, in %d of %d entries"
              .formatted(list.sectors(), entries.size(), BadBlockList.MAX_ENTRIES));
    }
    for (Extent range : report.badRanges()) {
      line(
          "Bad Range",
          "offset %d, length %d of the array".formatted(range.startBytes(), range.lengthBytes()));
      var one = new JsonObject();
      one.addProperty("offsetBytes", range.startBytes());
      one.addProperty("lengthBytes", range.lengthBytes());
      ranges.add(one);
    }
  }

  /** The list alone, in mdadm's words, and then what it means for the array. */
  static List<String> badBlockLines(Examiner.Report report) {
    Superblock own = report.superblock();
    String address = Text.escape(report.address());
    if (own.badBlocks().isUnknown()) {
      return List.of();
    }
    if (own.badBlocks().isEmpty()) {
      return List.of(
          own.bblogOffsetSectors() == 0
              ? "No bad-blocks list configured on " + address
              : "Bad-blocks list is empty in " + address);
    }
    var lines = new ArrayList<>(List.of("Bad-blocks on " + address + ":"));
    own.badBlocks()
        .entries()
        .forEach(
            entry ->
                lines.add("%20d for %d sectors".formatted(entry.startSector(), entry.sectors())));
    report
        .badRanges()
        .forEach(
            range ->
                lines.add(
                    "In the array: offset %d, length %d"
                        .formatted(range.startBytes(), range.lengthBytes())));
    return lines;
  }

  private void bitmap(List<BitmapSlot> slots) {
    BitmapHeader geometry = slots.getFirst().header();
    text("Bitmap", "bitmap", geometry.clustered() ? "clustered" : "internal");
    if (geometry.clustered()) {
      text("Cluster Name", "clusterName", geometry.clusterName());
      count("Cluster Nodes", "nodes", geometry.nodes());
    }
    size("Bitmap Chunk", "bitmapChunkBytes", geometry.chunkBytes());
    count("Bitmap Chunks", "bitmapChunks", geometry.chunks());
    number("Delay", "delaySeconds", geometry.delaySeconds(), geometry.delaySeconds() + " s");
    var described = new JsonArray();
    for (BitmapSlot slot : slots) {
      BitmapHeader header = slot.header();
      int dirty = slot.bits().cardinality();
      line(
          "Slot " + described.size(),
          "%d dirty, events %d, cleared at %d%s"
              .formatted(
                  dirty, header.events(), header.eventsCleared(), header.stale() ? ", stale" : ""));
      var one = new JsonObject();
      one.addProperty("slot", described.size());
      one.addProperty("dirtyChunks", dirty);
      one.addProperty("events", header.events());
      one.addProperty("eventsCleared", header.eventsCleared());
      one.addProperty("stale", header.stale());
      described.add(one);
    }
    json.add("slots", described);
  }

  private static String role(Superblock superblock) {
    int role = superblock.role(superblock.devNumber());
    return switch (role) {
      case Superblock.ROLE_SPARE -> "spare";
      case Superblock.ROLE_FAULTY -> "faulty";
      case Superblock.ROLE_JOURNAL -> "journal";
      default -> (superblock.has(Feature.REPLACEMENT) ? "replacement " : "active ") + role;
    };
  }

  /** As in mdadm, a letter for each role: A if it has a member, R if it also has a replacement. */
  private static String arrayState(Superblock superblock) {
    char[] letters = ".".repeat(superblock.raidDisks()).toCharArray();
    for (int number = 0; number < superblock.maxDev(); number++) {
      int role = superblock.role(number);
      if (role < letters.length) {
        letters[role] = letters[role] == '.' ? 'A' : 'R';
      }
    }
    return new String(letters);
  }

  private void text(String label, String key, String value) {
    line(label, value);
    json.addProperty(key, value);
  }

  private void count(String label, String key, long value) {
    number(label, key, value, Long.toString(value));
  }

  private void size(String label, String key, long bytes) {
    number(label, key, bytes, "%s (%d sectors)".formatted(Sizes.format(bytes), bytes / 512));
  }

  private void number(String label, String key, long value, String shown) {
    line(label, shown);
    json.addProperty(key, value);
  }

  private void line(String label, String value) {
    lines.add("%17s : %s".formatted(label, Text.escape(value)));
  }
}
