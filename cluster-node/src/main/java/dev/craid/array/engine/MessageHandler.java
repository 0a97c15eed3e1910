package dev.craid.array.engine;

import dev.craid.array.session.ArraySession;
import dev.craid.array.session.NodeContext;
import dev.craid.array.sync.SyncRates;
import dev.craid.cluster.fence.ForeignMarks;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayMetadata;
import dev.craid.cluster.metadata.LiveState;
import dev.craid.cluster.metadata.RosterLoader;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.Message;
import dev.craid.cluster.protocol.SyncInfo;
import dev.craid.raid.member.Assembly;
import dev.craid.support.task.Job;
import java.io.IOException;
import java.time.Duration;
import java.util.UUID;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What a node does on each message. */
final class MessageHandler implements Cluster.Receiver {
  private static final Logger LOG = LoggerFactory.getLogger(MessageHandler.class);

  private static final Duration CLIENT_POLL = Duration.ofMillis(10);

  private final NodeContext node;
  private final ArraySession session;
  private final ArrayMetadata metadata;
  private final LiveState live;
  private long seenRequests;

  MessageHandler(NodeContext node, ArraySession session, ArrayMetadata metadata) {
    this.node = node;
    this.session = session;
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
        consentIf(() -> DiskChecks.requireRoom(metadata.roster(), memberSizeBytes));
      }
    }
  }

  private void suspend(Peer sender, int slot, SyncInfo info) throws IOException {
    live.setSlot(slot, sender, info);
    live.drain(info.window());
    // Sampled once for each window, and so at no cost while nothing syncs.
    if (!info.window().isEmpty() || !info.progress().isRunning()) {
      long requests = live.requestCount();
      session.cluster().setBusy(info.progress().isRunning() && requests != seenRequests);
      if (SyncRates.isLarge(info.window()) && requests == seenRequests) {
        Thread.ofVirtual().name("busy").start(() -> watchClients(slot, info, requests));
      }
      seenRequests = requests;
    }
  }

  private void watchClients(int slot, SyncInfo during, long requests) {
    try {
      while (live.view().syncOf(slot).equals(during) && !session.incarnation().isOver()) {
        if (live.requestCount() != requests) {
          session.cluster().setBusy(true);
          return;
        }
        live.clock().sleep(CLIENT_POLL);
      }
    } catch (IOException e) {
      session.incarnation().end(e);
    }
  }

  private void findDisk(UUID uuid) throws IOException {
    Assembly.Found found =
        new RosterLoader(session.arrayUuid(), session.members(), node.io()).read(uuid);
    DiskChecks.requireFit(metadata.roster(), found.disk(), node.config().fence());
    if (!found.disk().marks().reachAllHosts()) {
      // Only this host can see the mark of a request that an earlier process left on the disk.
      ForeignMarks.requireNone(session.cluster(), found.disk());
    }
  }

  /** A no is an answer too: the sender learns of it from {@code no-new-dev}. */
  private void consentIf(Job check) throws IOException {
    try {
      check.run();
    } catch (IOException e) {
      LOG.warn("{}: refusing a peer's request: {}", metadata.roster().name(), e.getMessage());
      return;
    }
    session.cluster().consent(true);
  }
}
