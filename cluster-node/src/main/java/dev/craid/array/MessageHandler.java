package dev.craid.array;

import dev.craid.cluster.Cluster;
import dev.craid.cluster.Message;
import dev.craid.cluster.Peer;
import dev.craid.cluster.SyncInfo;
import dev.craid.member.Assembly;
import dev.craid.metadata.ArrayMetadata;
import dev.craid.metadata.LiveState;
import dev.craid.metadata.RosterLoader;
import dev.craid.sync.SyncRates;
import dev.craid.task.Job;
import dev.craid.task.Waits;
import java.io.IOException;
import java.time.Duration;
import java.util.UUID;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What a node does on each message. */
final class MessageHandler implements Cluster.Receiver {
  private static final Logger LOG = LoggerFactory.getLogger(MessageHandler.class);

  private static final Duration CLIENT_POLL = Duration.ofMillis(10);

  private final Presence presence;
  private final ArrayMetadata metadata;
  private final LiveState live;
  private long seenRequests;

  MessageHandler(Presence presence, ArrayMetadata metadata) {
    this.presence = presence;
    this.metadata = metadata;
    live = metadata.live();
  }

  @Override
  public void receive(Peer sender, int senderSlot, Message message) throws IOException {
    switch (message) {
      case Message.MetadataUpdated(long events) -> metadata.onMetadataUpdated(events);
      case Message.MetadataAgreed() -> metadata.onMetadataAgreed();
      case Message.NoteUpdated() -> metadata.onNoteUpdated();
      case Message.Remove(int number) -> metadata.onRemove(number);
      case Message.Resyncing(SyncInfo info) -> suspend(sender, senderSlot, info);
      case Message.NewDisk(UUID uuid, int _) -> consentIf(() -> findDisk(uuid));
      case Message.ReAdd(UUID uuid, int _) -> consentIf(() -> findDisk(uuid));
      case Message.BitmapNeedsSync() -> live.expectRecovery();
      case Message.BitmapResize(long memberSizeBytes) -> {
        metadata.quiesce();
        consentIf(() -> Grow.requireRoom(metadata.roster(), memberSizeBytes));
      }
    }
  }

  private void suspend(Peer sender, int slot, SyncInfo info) throws IOException {
    live.setSlot(slot, sender, info);
    live.drain(info.window());
    // Sampled once for each window, and so at no cost while nothing syncs.
    if (!info.window().isEmpty() || !info.progress().isRunning()) {
      long requests = live.requestCount();
      presence.cluster.setBusy(info.progress().isRunning() && requests != seenRequests);
      if (SyncRates.isLarge(info.window()) && requests == seenRequests) {
        Thread.ofVirtual().name("busy").start(() -> watchClients(slot, info, requests));
      }
      seenRequests = requests;
    }
  }

  private void watchClients(int slot, SyncInfo during, long requests) {
    try {
      while (live.view().syncOf(slot).equals(during) && !presence.incarnation.isOver()) {
        if (live.requestCount() != requests) {
          presence.cluster.setBusy(true);
          return;
        }
        Waits.sleep(CLIENT_POLL);
      }
    } catch (IOException e) {
      presence.incarnation.end(e);
    }
  }

  private void findDisk(UUID uuid) throws IOException {
    Assembly.Found found =
        new RosterLoader(presence.array, presence.members, presence.node.io()).read(uuid);
    Admission.requireFit(metadata.roster(), found.disk(), presence.node.config().fence());
  }

  /** A no is an answer too: the sender learns of it from {@code no-new-dev}. */
  private void consentIf(Job check) throws IOException {
    try {
      check.run();
    } catch (IOException e) {
      LOG.warn("{}: refusing a peer's request: {}", metadata.roster().name(), e.getMessage());
      return;
    }
    presence.cluster.consent(true);
  }
}
