package dev.craid.tools.mdadm;

import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.proto.Bitmap;
import dev.craid.proto.Member;
import dev.craid.proto.MemberState;
import dev.craid.proto.NodeStatus;
import dev.craid.proto.Sync;
import dev.craid.raid.layout.LayoutNames;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** A node's arrays in the format of /proc/mdstat. */
public final class Mdstat {
  private static final String INDENT = "      ";
  private static final int BAR_COLUMNS = 20;

  /** The kernel counts the pages of its bitmap in memory, where a chunk takes two bytes. */
  private static final long CHUNKS_PER_PAGE = 2048;

  private static final Pattern COPIES = Pattern.compile("([nfo])(\\d+)");

  private Mdstat() {}

  public static List<String> lines(NodeStatus status) {
    var lines =
        new ArrayList<>(
            List.of("Personalities : [raid0] [raid1] [raid10] [raid6] [raid5] [raid4] "));
    for (Array array : status.getArraysList()) {
      if (array.getState() == ArrayState.ARRAY_STATE_STOPPED) {
        continue;
      }
      // Linux names the array on /dev/md0 "0".
      String name = array.getName().replaceFirst("^(\\d+)$", "md$1");
      if (array.getState() != ArrayState.ARRAY_STATE_ACTIVE) {
        lines.addAll(List.of(name + " : inactive", INDENT));
        continue;
      }
      lines.add(name + " : active " + array.getLevel() + members(array));
      lines.add(INDENT + shape(array));
      if (array.getSyncsCount() > 0) {
        lines.add(INDENT + sync(array.getSyncs(0)));
      }
      lines.addAll(
          array.getBitmap().getChunks() > 0
              ? List.of(INDENT + bitmap(array, status.getNode()), "")
              : List.of(INDENT));
    }
    lines.add("unused devices: <none>");
    return lines;
  }

  private static String members(Array array) {
    return array.getMembersList().stream()
        .sorted(Comparator.comparingInt(Member::getNumber).reversed())
        .map(Mdstat::member)
        .collect(Collectors.joining());
  }

  private static String member(Member member) {
    String address = member.getAddress().isEmpty() ? member.getUuid() : member.getAddress();
    return " %s[%d]%s%s"
        .formatted(
            (address.contains("://") ? address : address.replaceFirst("(?s).*/", ""))
                .replace(" ", "\\040"),
            member.getNumber(),
            member.getWriteMostly() ? "(W)" : "",
            switch (member.getState()) {
              case MEMBER_STATE_FAULTY -> "(F)";
              case MEMBER_STATE_JOURNAL -> "(J)";
              case MEMBER_STATE_SPARE -> "(S)";
              case MEMBER_STATE_REPLACEMENT -> "(R)";
              default -> "";
            });
  }

  private static String shape(Array array) {
    var text = new StringBuilder(array.getSizeBytes() / 1024 + " blocks super 1.2");
    if (array.getLevel().equals("raid0")) {
      return "%s %dk chunks".formatted(text, array.getChunkBytes() / 1024);
    }
    if (array.getLevel().matches("raid[456]")) {
      text.append(
          " level %s, %dk chunk, algorithm %d"
              .formatted(
                  array.getLevel().substring(4),
                  array.getChunkBytes() / 1024,
                  LayoutNames.algorithm(array.getLayout())));
    } else if (array.getChunkBytes() > 0
        && !array.getLayout().equals("n" + array.getRaidDevices())) {
      // Chunks mean nothing where every member has every block at the same place.
      text.append(' ').append(array.getChunkBytes() / 1024).append("K chunks");
    }
    for (Matcher part = COPIES.matcher(array.getLayout()); part.find(); ) {
      String kind = Map.of("n", "near", "f", "far", "o", "offset").get(part.group(1));
      text.append(' ').append(part.group(2)).append(' ').append(kind).append("-copies");
    }
    var up = new StringBuilder("_".repeat(array.getRaidDevices()));
    int inSync = 0;
    for (Member member : array.getMembersList()) {
      if (member.getState() == MemberState.MEMBER_STATE_IN_SYNC) {
        up.setCharAt(member.getRole(), 'U');
        inSync++;
      }
    }
    return "%s [%d/%d] [%s]".formatted(text, array.getRaidDevices(), inSync, up);
  }

  private static String sync(Sync sync) {
    if (sync.getPending()) {
      return "\tresync=PENDING";
    }
    long permille =
        (long) Math.min(1000, 1000.0 * sync.getDoneBytes() / Math.max(1, sync.getTotalBytes()));
    int filled = (int) (permille * BAR_COLUMNS / 1000);
    return String.format(
        Locale.ROOT,
        "[%s>%s]  %s =%3d.%d%% (%d/%d) finish=%d.%dmin speed=%dK/sec",
        "=".repeat(filled),
        ".".repeat(BAR_COLUMNS - filled),
        switch (sync.getAction()) {
          case SYNC_ACTION_RECOVER -> "recovery";
          case SYNC_ACTION_CHECK -> "check";
          default -> "resync";
        },
        permille / 10,
        permille % 10,
        sync.getDoneBytes() / 1024,
        sync.getTotalBytes() / 1024,
        sync.getSecondsLeft() / 60,
        sync.getSecondsLeft() % 60 / 6,
        sync.getBytesPerSecond() / 1024);
  }

  /** A page counts as used if it has one of this node's dirty chunks. */
  private static String bitmap(Array array, String node) {
    Bitmap bitmap = array.getBitmap();
    long pageBytes = CHUNKS_PER_PAGE * bitmap.getChunkBytes();
    var used = new BitSet();
    array.getNodesList().stream()
        .filter(each -> each.getName().equals(node))
        .flatMap(each -> each.getDirtyRangesList().stream())
        .forEach(
            range ->
                used.set(
                    (int) (range.getOffsetBytes() / pageBytes),
                    (int)
                        Math.ceilDiv(range.getOffsetBytes() + range.getLengthBytes(), pageBytes)));
    return "bitmap: %d/%d pages [%dKB], %dKB chunk"
        .formatted(
            used.cardinality(),
            Math.ceilDiv(bitmap.getChunks(), CHUNKS_PER_PAGE),
            4 * used.cardinality(),
            bitmap.getChunkBytes() / 1024);
  }
}
