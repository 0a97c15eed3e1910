package dev.craid.tools.dm;

import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.proto.Bitmap;
import dev.craid.proto.JournalMode;
import dev.craid.proto.Member;
import dev.craid.proto.MemberState;
import dev.craid.proto.Scrub;
import dev.craid.proto.Sync;
import dev.craid.proto.SyncAction;
import dev.craid.raid.path.PathState;
import dev.craid.support.error.Refusal;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.function.BiConsumer;
import java.util.stream.Collectors;

/** A running array as {@code dmsetup table} and {@code dmsetup status} would show it. */
public final class DmReport {
  private static final int DEFAULT_DELAY_SECONDS = 5;
  private static final long DEFAULT_MIN_BYTES_PER_SECOND = 1 << 20;

  private DmReport() {}

  /** The array as it is now. sync and nosync act once, so they are not part of that. */
  public static DmTable table(Array array) throws Refusal {
    List<Optional<Member>> positions = positions(array);
    var parameters = new HashMap<String, List<String>>();
    BiConsumer<String, Object> put =
        (name, value) ->
            parameters.computeIfAbsent(name, _ -> new ArrayList<>()).add(value.toString());
    for (int index = 0; index < positions.size(); index++) {
      Member member = positions.get(index).orElse(Member.getDefaultInstance());
      if (member.getState() == MemberState.MEMBER_STATE_REBUILDING) {
        put.accept("rebuild", index);
      }
      if (member.getWriteMostly()) {
        put.accept("write_mostly", index);
      }
    }
    Bitmap bitmap = array.getBitmap();
    if (bitmap.getChunks() > 0) {
      put.accept("region_size", bitmap.getChunkBytes() / 512);
      if (bitmap.getDelaySeconds() != DEFAULT_DELAY_SECONDS) {
        put.accept("daemon_sleep", bitmap.getDelaySeconds() * 1000L);
      }
    }
    if (array.getSyncMinBytesPerSecond() != DEFAULT_MIN_BYTES_PER_SECOND) {
      put.accept("min_recovery_rate", array.getSyncMinBytesPerSecond() / 1024);
    }
    if (array.getSyncMaxBytesPerSecond() != 0) {
      put.accept("max_recovery_rate", array.getSyncMaxBytesPerSecond() / 1024);
    }
    if (bitmap.getWriteBehind() > 0) {
      put.accept("max_write_behind", 2 * bitmap.getWriteBehind());
    }
    if (array.getStripeCacheBytes() > 0
        && array.getStripeCacheBytes() != PathState.Caching.DEFAULT_BYTES) {
      put.accept("stripe_cache", array.getStripeCacheBytes() / 512);
    }
    array.getMembersList().stream()
        .filter(member -> member.getState() == MemberState.MEMBER_STATE_JOURNAL)
        .forEach(journal -> put.accept("journal_dev", journal.getAddress()));
    if (array.getJournalMode() == JournalMode.JOURNAL_MODE_WRITE_BACK) {
      put.accept("journal_mode", "writeback");
    }
    String layout = array.getLayout();
    if (layout.matches("[nfo]\\d+")) {
      put.accept("raid10_copies", layout.substring(1));
      put.accept("raid10_format", DmTable.FORMATS.getOrDefault(layout.substring(0, 1), ""));
    } else if (!layout.isEmpty() && ParityTypes.nameOf(array).isEmpty()) {
      throw Refusal.precondition(
          "dm-raid has no name for %s in the layout %s; use craid detail"
              .formatted(array.getLevel(), layout));
    }
    return new DmTable(
        array.getSizeBytes() / 512,
        ParityTypes.nameOf(array).orElse(array.getLevel()),
        array.getChunkBytes() / 512,
        parameters,
        positions.stream()
            .map(
                position ->
                    position
                        .map(Member::getAddress)
                        .filter(address -> !address.isEmpty())
                        .orElse(DmTable.NONE))
            .toList());
  }

  /** It ends with the first member's data offset, and the journal's state. */
  public static String status(Array array) throws Refusal {
    long lengthSectors = array.getSizeBytes() / 512;
    // The ratio of a mirror counts the array's sectors, and that of other levels a member's.
    long sectors =
        !array.getLevel().matches("raid10?") ? array.getMemberSizeBytes() / 512 : lengthSectors;
    Optional<Sync> sync = array.getSyncsList().stream().findFirst();
    boolean resyncing =
        array.getSyncsList().stream()
            .anyMatch(each -> each.getAction() == SyncAction.SYNC_ACTION_RESYNC);
    String health =
        positions(array).stream()
            .map(position -> position.map(member -> health(member, resyncing)).orElse("-"))
            .collect(Collectors.joining());
    // Work that is pending has done nothing yet, and must not read as finished.
    long doneSectors =
        sync.map(each -> sectors * (double) each.getDoneBytes() / Math.max(1, each.getTotalBytes()))
            .map(done -> Math.min(done.longValue(), sectors - 1))
            .orElse(array.getFrozen() ? 0 : sectors);
    SyncAction action =
        array.getFrozen()
            ? SyncAction.SYNC_ACTION_FROZEN
            : sync.map(Sync::getAction).orElse(SyncAction.SYNC_ACTION_IDLE);
    Scrub scrub = array.getScrub();
    return "0 %d raid %s %d %s %d/%d %s %d %d %s"
        .formatted(
            lengthSectors,
            type(array),
            array.getRaidDevices(),
            health,
            doneSectors,
            sectors,
            action.name().replace("SYNC_ACTION_", "").toLowerCase(Locale.ROOT),
            scrub.getAction() == SyncAction.SYNC_ACTION_CHECK ? scrub.getMismatchSectors() : 0,
            array.getMembersList().stream().findFirst().map(Member::getDataOffsetBytes).orElse(0L)
                / 512,
            switch (array.getJournalMode()) {
              case JOURNAL_MODE_WRITE_THROUGH -> "A";
              case JOURNAL_MODE_WRITE_BACK -> "a";
              case JOURNAL_MODE_FAILED -> "D";
              default -> "-";
            });
  }

  /** The kernel's status names a far or offset layout, though its documentation does not say so. */
  private static String type(Array array) {
    return array.getLayout().matches("[fo]\\d+")
        ? "raid10_" + DmTable.FORMATS.get(array.getLayout().substring(0, 1))
        : ParityTypes.nameOf(array).orElse(array.getLevel());
  }

  private static String health(Member member, boolean resyncing) {
    return switch (member.getState()) {
      case MEMBER_STATE_FAULTY -> "D";
      case MEMBER_STATE_IN_SYNC -> resyncing ? "a" : "A";
      default -> "a";
    };
  }

  /** A faulty member has lost its role, so the faulty ones fill the empty roles in order. */
  private static List<Optional<Member>> positions(Array array) throws Refusal {
    if (array.getState() != ArrayState.ARRAY_STATE_ACTIVE) {
      throw Refusal.precondition(
          array.getName() + " is not active on this node; craid status says why");
    }
    var byRole = new HashMap<Integer, Member>();
    var faulty = new ArrayDeque<Member>();
    for (Member member : array.getMembersList()) {
      if (member.hasRole() && member.getState() != MemberState.MEMBER_STATE_REPLACEMENT) {
        byRole.put(member.getRole(), member);
      }
    }
    for (Member member : array.getMembersList()) {
      // Until a disk is replaced, its number is the role that it had.
      if (member.getState() == MemberState.MEMBER_STATE_FAULTY
          && (member.getNumber() >= array.getRaidDevices()
              || byRole.putIfAbsent(member.getNumber(), member) != null)) {
        faulty.add(member);
      }
    }
    var positions = new ArrayList<Optional<Member>>();
    for (int role = 0; role < array.getRaidDevices(); role++) {
      positions.add(
          Optional.ofNullable(byRole.containsKey(role) ? byRole.get(role) : faulty.poll()));
    }
    return positions;
  }
}
