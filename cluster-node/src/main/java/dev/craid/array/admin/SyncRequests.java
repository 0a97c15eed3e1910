package dev.craid.array.admin;

import dev.craid.array.engine.ActiveArray;
import dev.craid.array.sync.ScrubSchedule;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.ChangeEvents;
import dev.craid.md.Feature;
import dev.craid.proto.JournalMode;
import dev.craid.proto.ScrubState;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.parity.StripeCache;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.util.function.UnaryOperator;

/**
 * The admin requests about syncs. They change the array's note, and whichever node can acts on it.
 */
public final class SyncRequests {
  private static final long MIN_RATE_BYTES_PER_SECOND = 1 << 10;
  private static final int MAX_DELAY_SECONDS = 24 * 60 * 60;

  private final ActiveArray array;
  private final ArrayMetadata metadata;

  public SyncRequests(ActiveArray array) {
    this.array = array;
    metadata = array.metadata();
  }

  public void setAction(SyncAction action) throws IOException {
    try (var _ = array.adminToken()) {
      switch (action) {
        case SYNC_ACTION_FROZEN ->
            metadata.updateNote(note -> note.toBuilder().setFrozen(true).build());
        case SYNC_ACTION_IDLE -> thaw(SyncRequests::withScrubAborted);
        // As in md, these let needed work go on. A complete copy is repair, or rebuild.
        case SYNC_ACTION_RESYNC, SYNC_ACTION_RECOVER -> thaw(UnaryOperator.identity());
        case SYNC_ACTION_CHECK, SYNC_ACTION_REPAIR -> startScrub(action);
        case SYNC_ACTION_UNSPECIFIED, UNRECOGNIZED ->
            throw Refusal.invalid(
                "the action must be idle, frozen, resync, recover, check or repair");
      }
    }
  }

  public void tune(TuneRequest request) throws IOException {
    long max = request.getSyncMaxBytesPerSecond();
    if (request.getSyncMinBytesPerSecond() < 0 || (max != 0 && max < MIN_RATE_BYTES_PER_SECOND)) {
      throw Refusal.invalid(
          "a sync rate must be from 1 KiB to 2^63 bytes a second, or 0 for no limit");
    }
    if (request.getScrubIntervalSeconds() < 0) {
      throw Refusal.invalid("the time between scrubs must be under 68 years");
    }
    int delay = request.getBitmapDelaySeconds();
    if (request.hasBitmapDelaySeconds() && (delay < 1 || delay > MAX_DELAY_SECONDS)) {
      throw Refusal.invalid(
          "the bitmap's delay must be from 1 to %d seconds".formatted(MAX_DELAY_SECONDS));
    }
    requireParitySettings(request);
    try (var _ = array.adminToken()) {
      metadata.updateNote(
          note -> {
            ArrayNote.Builder tuned = note.toBuilder();
            if (request.hasSyncMinBytesPerSecond()) {
              tuned.setSyncMinBytesPerSecond(request.getSyncMinBytesPerSecond());
            }
            if (request.hasSyncMaxBytesPerSecond()) {
              tuned.setSyncMaxBytesPerSecond(max);
            }
            if (request.hasBitmapDelaySeconds()) {
              tuned.setBitmapDelaySeconds(delay);
            }
            if (request.hasScrubIntervalSeconds()) {
              tuned.setScrubIntervalSeconds(request.getScrubIntervalSeconds());
              if (note.getScrubIntervalSeconds() == 0) {
                tuned.setScrubFromUnixSeconds(metadata.live().clock().now().getEpochSecond());
              }
            }
            if (request.hasJournalMode()) {
              tuned.setJournalWriteBack(
                  request.getJournalMode() == JournalMode.JOURNAL_MODE_WRITE_BACK);
            }
            if (request.hasStripeCacheBytes()) {
              tuned.setStripeCacheBytes(request.getStripeCacheBytes());
            }
            return tuned.build();
          });
    }
  }

  private void requireParitySettings(TuneRequest request) throws Refusal {
    if (request.hasJournalMode()) {
      if (request.getJournalMode() != JournalMode.JOURNAL_MODE_WRITE_BACK
          && request.getJournalMode() != JournalMode.JOURNAL_MODE_WRITE_THROUGH) {
        throw Refusal.invalid("the journal's mode must be write-through or write-back");
      }
      if (metadata.roster().journal().isEmpty()) {
        throw Refusal.precondition(
            metadata.roster().superblock().has(Feature.JOURNAL)
                ? "its journal has failed; give it another with craid add --journal"
                : "only an array that was created with --write-journal has a journal");
      }
    }
    if (request.hasStripeCacheBytes()) {
      if (request.getStripeCacheBytes() < StripeCache.MIN_BYTES
          || request.getStripeCacheBytes() > StripeCache.MAX_BYTES) {
        throw Refusal.invalid("the stripe cache must be from 128K to 512M");
      }
      if (!metadata.roster().hasParity()) {
        throw Refusal.precondition("only raid4, raid5 and raid6 have a stripe cache");
      }
    }
  }

  private void thaw(UnaryOperator<ArrayNote> change) throws IOException {
    metadata.updateNote(note -> change.apply(note).toBuilder().setFrozen(false).build());
    metadata.update(roster -> roster); // Spares were not taken while it was frozen.
  }

  private void startScrub(SyncAction action) throws IOException {
    ArrayView view = array.view();
    if (view.roster().superblock().level() == 0) {
      throw Refusal.precondition("raid0 has no redundancy to compare");
    }
    if (view.roster().isDegraded()) {
      throw Refusal.precondition(
          "the array is degraded, so not all copies can be compared; make it whole first");
    }
    if (view.scrubRequested()) {
      throw Refusal.precondition(
          "a %s is running; wait for it, or end it with craid sync-action %s idle"
              .formatted(
                  ChangeEvents.word(view.note().getScrub().getAction()), view.roster().name()));
    }
    metadata.updateNote(
        note ->
            ScrubSchedule.starting(note, action, metadata.live().clock()).toBuilder()
                .setFrozen(false)
                .build());
  }

  private static ArrayNote withScrubAborted(ArrayNote note) {
    return note.getScrub().getState() == ScrubState.SCRUB_STATE_RUNNING
        ? note.toBuilder()
            .setScrub(note.getScrub().toBuilder().setState(ScrubState.SCRUB_STATE_ABORTED))
            .build()
        : note;
  }
}
