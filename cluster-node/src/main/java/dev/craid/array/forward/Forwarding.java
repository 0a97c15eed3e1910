package dev.craid.array.forward;

import com.google.common.collect.Iterators;
import dev.craid.array.session.ArraySession;
import dev.craid.array.session.Duty;
import dev.craid.array.session.NodeContext;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.Cluster;
import dev.craid.cluster.protocol.Message;
import dev.craid.md.Uuids;
import dev.craid.proto.AdminGrpc;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayRequest;
import dev.craid.proto.ArrayState;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Volume;
import io.grpc.ManagedChannel;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.UUID;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * This node's part in an array that another owns: it passes on clients' and operators' requests.
 */
public final class Forwarding implements Duty {
  private static final Duration REPORT_LIMIT = Duration.ofSeconds(2);
  private static final Duration WAIT_LIMIT = Duration.ofSeconds(30);

  /** An owner that steps aside is back in this time, and then keeps its clients. */
  private static final Duration RETURN_LIMIT = Duration.ofSeconds(3);

  private final NodeContext node;
  private final Cluster cluster;
  private final Peer owner;
  private final Forwarder forwarder;
  private final TakeoverOffer offer;
  private final ArrayRequest request;
  private OptionalLong sparedSinceNanos = OptionalLong.empty();
  private @Nullable ManagedChannel channel;
  private boolean closed;
  private volatile ArrayNote note;

  /** The caller holds the token. The roster's members need not stay open. */
  public Forwarding(
      NodeContext node, ArraySession session, Peer owner, Roster roster, ArrayNote note)
      throws IOException {
    this.node = node;
    cluster = session.cluster();
    this.owner = owner;
    this.note = note;
    offer = new TakeoverOffer(node.scanner(), session, owner, this::note);
    request =
        ArrayRequest.newBuilder().setArray(Uuids.mdadm(roster.superblock().arrayUuid())).build();
    forwarder = new Forwarder(node, cluster, owner, roster);
  }

  public Peer owner() {
    return owner;
  }

  /** Connects to the owner, and returns the array as seen through it. */
  public Volume start() {
    forwarder.start();
    offer.start();
    return forwarder;
  }

  /** Makes an admin call on the owner. It ends, at the latest, with the call that it serves. */
  public <T> T ask(Function<AdminGrpc.AdminBlockingStub, T> call) throws IOException {
    try {
      return call.apply(AdminGrpc.newBlockingStub(channel()));
    } catch (StatusRuntimeException e) {
      Refusal.Code kind =
          Stream.of(Refusal.Code.values())
              .filter(each -> each.name().equals(e.getStatus().getCode().name()))
              .findFirst()
              .orElse(Refusal.Code.UNAVAILABLE);
      String text = String.valueOf(e.getStatus().getDescription());
      throw new Refusal(
          kind,
          kind == Refusal.Code.UNAVAILABLE
              ? "its owner %s gave no result: %s".formatted(owner.name(), text)
              : text);
    }
  }

  /** As the owner last announced it. */
  public ArrayNote note() {
    return note;
  }

  /** The array as its owner sees it, if the owner answers. */
  public Optional<Array> ownersReport() {
    try {
      Array report = ask(admin -> admin.withDeadlineAfter(REPORT_LIMIT).getArray(request));
      return Optional.of(report).filter(array -> array.getOwner().equals(owner.name()));
    } catch (IOException _) {
      return Optional.empty();
    }
  }

  public boolean isIdle() throws IOException {
    if (ownersReport()
        .filter(
            array ->
                array.getState() == ArrayState.ARRAY_STATE_ACTIVE
                    && (array.getSyncsCount() == 0 || array.getFrozen()))
        .isEmpty()) {
      return false;
    }
    try {
      return ask(admin -> Iterators.size(admin.withDeadlineAfter(WAIT_LIMIT).wait(request)) > 0);
    } catch (Refusal e) {
      if (e.kind() == Refusal.Code.FAILED_PRECONDITION) {
        throw e;
      }
      return false;
    }
  }

  /** This node may be the next owner, so it has a say in which disks the array takes. */
  public void receive(Message message) throws IOException {
    switch (message) {
      case Message.NewDisk(UUID uuid, int _) -> consentIfFound(uuid);
      case Message.ReAdd(UUID uuid, int _) -> consentIfFound(uuid);
      case Message.BitmapResize _ -> cluster.consent(true);
      case Message.MetadataUpdated _, Message.NoteUpdated _ -> {
        note = cluster.readNote();
        cluster.consent(false);
      }
      default -> {}
    }
  }

  @Override
  public synchronized boolean spares(Peer lost) {
    if (lost.key() != owner.key()
        || !offer.isAsked()
        || cluster.peers().stream().anyMatch(peer -> peer.resumes(owner))) {
      return false;
    }
    sparedSinceNanos = OptionalLong.of(sparedSinceNanos.orElse(node.clock().nanos()));
    return !node.clock().hasPassed(RETURN_LIMIT, sparedSinceNanos.getAsLong());
  }

  @Override
  public void stop() {
    forwarder.stop();
  }

  @Override
  public boolean isQuiet() {
    return forwarder.isQuiet();
  }

  @Override
  public synchronized void close() {
    closed = true;
    offer.stop();
    forwarder.close();
    if (channel != null) {
      channel.shutdownNow();
    }
  }

  private synchronized ManagedChannel channel() throws IOException {
    if (closed) {
      throw Refusal.unavailable("the array is changing its owner; try again");
    }
    if (channel == null) {
      var address =
          new InetSocketAddress(
              owner.card().getAdmin().getHost(), owner.card().getAdmin().getPort());
      channel = node.config().dialer().openAdmin(address);
    }
    channel.resetConnectBackoff();
    return channel;
  }

  private void consentIfFound(UUID uuid) throws IOException {
    if (node.scanner().find(uuid).isPresent()) {
      cluster.consent(true);
    }
  }
}
