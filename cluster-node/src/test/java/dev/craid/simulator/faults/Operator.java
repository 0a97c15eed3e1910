package dev.craid.simulator.faults;

import dev.craid.md.Uuids;
import dev.craid.node.admin.AdminService;
import dev.craid.proto.AddMemberRequest;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayRequest;
import dev.craid.proto.MemberRequest;
import dev.craid.proto.SetSyncActionRequest;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.nodes.Disks;
import dev.craid.simulator.nodes.Host;
import dev.craid.simulator.nodes.NodeRun;
import dev.craid.simulator.nodes.World;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.util.Optional;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.TimeUnit;

/** Makes admin requests, each on a thread of its own, through the service that gRPC calls. */
public final class Operator {
  /** One call of the admin API. */
  public interface AdminCall {
    void make(AdminService admin, StreamObserver<Array> reply);
  }

  private record Pending(NodeRun through, String what, CompletableFuture<Boolean> succeeded) {}

  private static final int ANSWER_MILLIS = 1500;

  private final World world;
  private final Queue<Pending> pending = new ConcurrentLinkedQueue<>();

  public Operator(World world) {
    this.world = world;
  }

  public static TuneRequest.Builder tuning() {
    return TuneRequest.newBuilder().setArray(World.ARRAY);
  }

  public static ArrayRequest array(boolean force) {
    return ArrayRequest.newBuilder().setArray(World.ARRAY).setForce(force).build();
  }

  public static MemberRequest member(String name) {
    return MemberRequest.newBuilder().setArray(World.ARRAY).setMember(name).build();
  }

  public static AdminCall adding(String address, boolean journal, boolean force) {
    AddMemberRequest request =
        AddMemberRequest.newBuilder()
            .setArray(World.ARRAY)
            .setMember(address)
            .setJournal(journal)
            .setForce(force)
            .build();
    return (admin, reply) -> admin.addMember(request, reply);
  }

  public static AdminCall setting(SyncAction action) {
    return (admin, reply) ->
        admin.setSyncAction(
            SetSyncActionRequest.newBuilder().setArray(World.ARRAY).setAction(action).build(),
            reply);
  }

  /**
   * Completes with whether the request succeeded. Any refusal is allowed, but an answer is owed.
   */
  public CompletableFuture<Boolean> ask(NodeRun through, String what, AdminCall call) {
    var request = new Pending(through, what, new CompletableFuture<>());
    pending.add(request);
    world.timeline.note("the operator asks %s: %s".formatted(through, what));
    Thread.startVirtualThread(() -> call.make(through.admin, new Reply(request)));
    return request.succeeded();
  }

  /** Describes a request that a living node has not answered. */
  public Optional<String> waiting() {
    pending.removeIf(each -> each.succeeded().isDone() || each.through().user.isDead());
    return Optional.ofNullable(pending.peek())
        .map(each -> "%s has not answered %s".formatted(each.through(), each.what()));
  }

  /** As {@code craid fence-ack}, if that is the truth. Nothing starts on the host meanwhile. */
  void vouchFor(Host lost) {
    synchronized (world) {
      if (lost.process().isPresent() || world.storage.hasRequestsOf(lost.name)) {
        return;
      }
      lost.holdDown();
    }
    try {
      for (NodeRun survivor : world.processes().stream().limit(1).toList()) {
        var _ = survivor.arrays.acknowledgeFence(lost.name);
      }
    } catch (IOException e) {
      world.timeline.note("fence-ack: " + e.getMessage());
    } finally {
      lost.letUp();
    }
  }

  /** Adds a spare and removes it again, if the cluster is quick about it. */
  void passTwoEvents() {
    NodeRun through = world.processes().stream().findFirst().orElse(null);
    Medium unused =
        world.disks.data().stream()
            .filter(disk -> !world.damage.shape().members().contains(disk))
            .filter(disk -> !world.rolledBack.contains(disk))
            .findFirst()
            .orElse(null);
    if (through != null && unused != null) {
      String address = world.storage.addressOf(unused);
      if (await(ask(through, "add " + unused, adding(address, false, false)))) {
        MemberRequest spare = member(Disks.uuidOf(unused).map(Uuids::mdadm).orElse(address));
        await(ask(through, "remove " + unused, (admin, reply) -> admin.removeMember(spare, reply)));
      }
    }
  }

  private static boolean await(CompletableFuture<Boolean> succeeded) {
    return succeeded.copy().completeOnTimeout(false, ANSWER_MILLIS, TimeUnit.MILLISECONDS).join();
  }

  private final class Reply implements StreamObserver<Array> {
    private final Pending request;

    Reply(Pending request) {
      this.request = request;
    }

    @Override
    public void onNext(Array report) {}

    @Override
    public void onError(Throwable failure) {
      world.timeline.note("%s: refused: %s".formatted(request.what(), failure.getMessage()));
      request.succeeded().complete(false);
    }

    @Override
    public void onCompleted() {
      world.timeline.note(request.what() + ": done");
      request.succeeded().complete(true);
    }
  }
}
