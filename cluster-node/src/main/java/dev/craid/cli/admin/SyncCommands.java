package dev.craid.cli.admin;

import dev.craid.cli.client.AdminClient;
import dev.craid.cli.client.ArrayCommand;
import dev.craid.cli.client.ClientCommand;
import dev.craid.cli.output.ArrayText;
import dev.craid.cli.value.Durations;
import dev.craid.cli.value.Sizes;
import dev.craid.proto.Array;
import dev.craid.proto.JournalMode;
import dev.craid.proto.Scrub;
import dev.craid.proto.ScrubState;
import dev.craid.proto.SetSyncActionRequest;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** The commands that start, stop and pace syncs. */
public final class SyncCommands {
  private static final List<String> ACTIONS =
      List.of("idle", "frozen", "resync", "recover", "check", "repair");

  private SyncCommands() {}

  abstract static class ScrubCommand extends ArrayCommand {
    @Option(names = "--wait", description = "Waits, then prints the mismatch count and ranges.")
    boolean wait;

    final int scrub(AdminClient node, SyncAction action) throws IOException {
      Array started = set(node, array(), action);
      String name = ArrayText.action(action);
      if (!wait) {
        return done(started, name + " started");
      }
      Array ended = awaitIdle(node);
      Scrub scrub = ended.getScrub();
      if (scrub.getId() != started.getScrub().getId()) {
        throw Refusal.precondition(
            "a later scrub replaced this " + name + "'s result; 'craid detail' shows that one");
      }
      if (scrub.getState() != ScrubState.SCRUB_STATE_FINISHED) {
        throw Refusal.precondition("the " + name + " was cut short; 'craid events' says why");
      }
      var lines = new ArrayList<String>();
      lines.add(ArrayText.scrubSummary(scrub));
      ArrayText.ranges(scrub).forEach(range -> lines.add("  " + range));
      if (action == SyncAction.SYNC_ACTION_CHECK && scrub.getMismatchSectors() > 0) {
        lines.add(
            "'craid repair "
                + ended.getName()
                + (ended.getStripeCacheBytes() > 0 ? "' mends them" : "' makes the copies equal"));
      }
      List<String> lost = ArrayText.lost(ended);
      lost.forEach(range -> lines.add("lost: " + range));
      int status = print(ended, () -> lines);
      if (action == SyncAction.SYNC_ACTION_REPAIR && !lost.isEmpty()) {
        throw Refusal.precondition(
            "no member has the lost ranges; restore just those bytes from a backup to mend them");
      }
      return status;
    }
  }

  @Command(
      name = "check",
      description = "Compares the copies or the parity, and counts where they differ.",
      footer = "  craid check vm0 --wait")
  public static final class Check extends ScrubCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      return scrub(node, SyncAction.SYNC_ACTION_CHECK);
    }
  }

  @Command(
      name = "repair",
      description =
          "Compares the copies or the parity, and mends them. With --wait, exits 1 if data is lost.",
      footer = "  craid repair vm0 --wait")
  public static final class Repair extends ScrubCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      return scrub(node, SyncAction.SYNC_ACTION_REPAIR);
    }
  }

  @Command(
      name = "sync-action",
      description = "Sets md's sync_action for the whole cluster.",
      footer = "  craid sync-action vm0 frozen")
  public static final class Action extends ArrayCommand {
    @Parameters(
        index = "1",
        paramLabel = "ACTION",
        description = "idle, frozen, resync, recover, check or repair.")
    String action = "";

    @Override
    public int run(AdminClient node) throws IOException {
      SyncAction value = parseAction(this, action);
      return done(set(node, array(), value), "sync action set to " + action);
    }
  }

  @Command(
      name = "tune",
      description =
          "Sets an array's sync rates, clearing delay, scrub schedule, journal mode and stripe cache.",
      footer = "  craid tune vm0 --sync-speed-max=100M --scrub-every=30d")
  public static final class Tune extends ArrayCommand {
    @Option(
        names = "--sync-speed-min",
        paramLabel = "RATE",
        converter = Sizes.Rate.class,
        description = "What a sync keeps up while clients are busy, a second. KiB if bare.")
    @Nullable Long minBytesPerSecond;

    @Option(
        names = "--sync-speed-max",
        paramLabel = "RATE",
        converter = Sizes.Rate.class,
        description = "What a sync never exceeds, a second. 0 is no limit.")
    @Nullable Long maxBytesPerSecond;

    @Option(
        names = {"-d", "--delay"},
        paramLabel = "TIME",
        description = "How long a chunk is idle before its bit is cleared, in whole seconds.")
    @Nullable Duration delay;

    @Option(
        names = "--scrub-every",
        paramLabel = "TIME|off",
        converter = Durations.OrOff.class,
        description = "How often a check starts by itself, once for the whole cluster.")
    @Nullable Duration scrubInterval;

    @Option(
        names = "--journal-mode",
        paramLabel = "MODE",
        completionCandidates = JournalModes.class,
        description =
            "write-through, or write-back to acknowledge writes once the journal has them.")
    @Nullable String journalMode;

    @Option(
        names = "--stripe-cache",
        paramLabel = "SIZE",
        converter = Sizes.Bytes.class,
        description = "The memory for a parity array's stripes.")
    @Nullable Long stripeCacheBytes;

    @Override
    public int run(AdminClient node) throws IOException {
      if (Stream.of(
              minBytesPerSecond,
              maxBytesPerSecond,
              delay,
              scrubInterval,
              journalMode,
              stripeCacheBytes)
          .allMatch(Objects::isNull)) {
        throw usage(
            "give --sync-speed-min, --sync-speed-max, --delay, --scrub-every, --journal-mode or --stripe-cache");
      }
      var request = TuneRequest.newBuilder().setArray(array());
      if (minBytesPerSecond != null) {
        request.setSyncMinBytesPerSecond(minBytesPerSecond);
      }
      if (maxBytesPerSecond != null) {
        request.setSyncMaxBytesPerSecond(maxBytesPerSecond);
      }
      if (delay != null) {
        request.setBitmapDelaySeconds(seconds("--delay", delay));
      }
      if (scrubInterval != null) {
        request.setScrubIntervalSeconds(seconds("--scrub-every", scrubInterval));
      }
      if (journalMode != null) {
        request.setJournalMode(
            switch (journalMode) {
              case "write-through", "writethrough" -> JournalMode.JOURNAL_MODE_WRITE_THROUGH;
              case "write-back", "writeback" -> JournalMode.JOURNAL_MODE_WRITE_BACK;
              default -> throw usage("--journal-mode must be write-through or write-back");
            });
      }
      if (stripeCacheBytes != null) {
        request.setStripeCacheBytes(stripeCacheBytes);
      }
      return done(
          node.change().tune(request.build()),
          stripeCacheBytes == null
              ? "tuned"
              : "the stripe cache has " + Sizes.format(stripeCacheBytes));
    }

    private int seconds(String option, Duration time) {
      if (time.toMillisPart() != 0 || time.toSeconds() > Integer.MAX_VALUE) {
        throw usage(option + " takes whole seconds, such as 5s, and at most 68 years");
      }
      return (int) time.toSeconds();
    }
  }

  static final class JournalModes implements Iterable<String> {
    @Override
    public Iterator<String> iterator() {
      return List.of("write-through", "write-back").iterator();
    }
  }

  static SyncAction parseAction(ClientCommand command, String word) {
    if (!ACTIONS.contains(word)) {
      throw command.usage("'" + word + "' is not one of " + String.join(", ", ACTIONS));
    }
    return SyncAction.valueOf("SYNC_ACTION_" + word.toUpperCase(Locale.ROOT));
  }

  static Array set(AdminClient node, String array, SyncAction action) {
    return node.change()
        .setSyncAction(SetSyncActionRequest.newBuilder().setArray(array).setAction(action).build());
  }
}
