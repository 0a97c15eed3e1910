package dev.craid.node.admin;

import dev.craid.array.ArrayHost;
import dev.craid.array.ArrayRunner;
import dev.craid.array.admin.ArrayAdmin;
import dev.craid.array.forward.Forwarding;
import dev.craid.lock.LockException;
import dev.craid.proto.AcknowledgeFenceRequest;
import dev.craid.proto.AcknowledgeFenceResponse;
import dev.craid.proto.AddMemberRequest;
import dev.craid.proto.AdminGrpc;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayRequest;
import dev.craid.proto.Event;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.GrowRequest;
import dev.craid.proto.ListLocksRequest;
import dev.craid.proto.ListLocksResponse;
import dev.craid.proto.MemberRequest;
import dev.craid.proto.NodeStatus;
import dev.craid.proto.ReplaceMemberRequest;
import dev.craid.proto.SetSyncActionRequest;
import dev.craid.proto.SetWriteMostlyRequest;
import dev.craid.proto.TuneRequest;
import dev.craid.proto.WatchEventsRequest;
import dev.craid.support.error.Refusal;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Job;
import dev.craid.support.task.Signal;
import dev.craid.support.task.Step;
import io.grpc.Context;
import io.grpc.Status;
import io.grpc.stub.ServerCallStreamObserver;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import java.util.function.Function;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The admin API. Its methods block, so the server gives each call a virtual thread. */
public final class AdminService extends AdminGrpc.AdminImplBase {
  private static final Logger LOG = LoggerFactory.getLogger(AdminService.class);
  private static final Duration WAIT_POLL = Duration.ofMillis(100);
  private static final int POLLS_PER_REPORT = 5;

  /** A watcher that falls this far behind is cut off. */
  private static final int MAX_QUEUED_EVENTS = 2 * EventLog.REMEMBERED;

  private interface ArrayCall {
    void run(ArrayAdmin array) throws IOException;
  }

  private final ArrayHost host;

  public AdminService(ArrayHost host) {
    this.host = host;
  }

  @Override
  public void getStatus(GetStatusRequest request, StreamObserver<NodeStatus> reply) {
    answer(reply, host::status);
  }

  @Override
  public void getArray(ArrayRequest request, StreamObserver<Array> reply) {
    answer(reply, () -> host.find(request.getArray()).report());
  }

  @Override
  public void wait(ArrayRequest request, StreamObserver<Array> reply) {
    answer(
        reply,
        () -> {
          for (long poll = 0; ; poll++) {
            ArrayRunner runner = host.find(request.getArray());
            if (Context.current().isCancelled() || runner.isIdle()) {
              return runner.report();
            }
            if (poll % POLLS_PER_REPORT == 0 && isReady(reply)) {
              reply.onNext(runner.report());
            }
            host.clock().sleep(WAIT_POLL);
          }
        });
  }

  @Override
  public void listLocks(ListLocksRequest request, StreamObserver<ListLocksResponse> reply) {
    answer(
        reply,
        () -> ListLocksResponse.newBuilder().addAllLocks(host.locks(request.getArray())).build());
  }

  @Override
  public void watchEvents(WatchEventsRequest request, StreamObserver<Event> reply) {
    var queue = new ArrayBlockingQueue<Event>(MAX_QUEUED_EVENTS);
    var overrun = new AtomicBoolean();
    var arrived = new Signal(host.clock());
    Consumer<Event> watcher =
        event -> {
          overrun.compareAndSet(false, !queue.offer(event));
          arrived.raise();
        };
    host.events().watch(watcher);
    stream(
        reply,
        () -> {
          try {
            while (!Context.current().isCancelled()
                && !(request.getPastOnly() && queue.isEmpty())) {
              if (overrun.get()) {
                throw new Refusal(
                    Refusal.Code.ABORTED, "this watcher fell too far behind; watch again");
              }
              if (!queue.isEmpty() && isReady(reply)) {
                reply.onNext(queue.remove());
              } else {
                arrived.await(WAIT_POLL);
              }
            }
          } finally {
            host.events().unwatch(watcher);
          }
        });
  }

  @Override
  public void assemble(ArrayRequest request, StreamObserver<Array> reply) {
    answer(reply, () -> host.assemble(request.getArray(), request.getForce()).report());
  }

  @Override
  public void stop(ArrayRequest request, StreamObserver<Array> reply) {
    answer(reply, () -> host.stop(request.getArray()).report());
  }

  @Override
  public void failMember(MemberRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.failMember(request),
        array -> array.members().fail(request.getMember()));
  }

  @Override
  public void removeMember(MemberRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.removeMember(request),
        array -> array.members().remove(request.getMember()));
  }

  @Override
  public void addMember(AddMemberRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.addMember(request),
        array -> {
          if (request.getJournal()) {
            array.members().addJournal(request.getMember(), request.getForce());
          } else {
            array.members().add(request.getMember(), request.getForce());
          }
        });
  }

  @Override
  public void reAddMember(MemberRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.reAddMember(request),
        array -> array.members().reAdd(request.getMember()));
  }

  @Override
  public void replaceMember(ReplaceMemberRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.replaceMember(request),
        array ->
            array.members().replace(request.getMember(), request.getWith(), request.getForce()));
  }

  @Override
  public void rebuildMember(MemberRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.rebuildMember(request),
        array -> array.members().rebuild(request.getMember()));
  }

  @Override
  public void setWriteMostly(SetWriteMostlyRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.setWriteMostly(request),
        array -> array.members().setWriteMostly(request.getMember(), request.getWriteMostly()));
  }

  @Override
  public void setSyncAction(SetSyncActionRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.setSyncAction(request),
        array -> array.syncs().setAction(request.getAction()));
  }

  @Override
  public void tune(TuneRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.tune(request),
        array -> array.syncs().tune(request));
  }

  @Override
  public void grow(GrowRequest request, StreamObserver<Array> reply) {
    change(
        request.getArray(),
        reply,
        owner -> owner.grow(request),
        array -> array.grow().apply(request));
  }

  @Override
  public void acknowledgeFence(
      AcknowledgeFenceRequest request, StreamObserver<AcknowledgeFenceResponse> reply) {
    answer(
        reply,
        () ->
            AcknowledgeFenceResponse.newBuilder()
                .addAllArrays(host.acknowledgeFence(request.getNode()))
                .build());
  }

  /** Runs the flow here, or makes the same call on the array's owner. */
  private void change(
      String name,
      StreamObserver<Array> reply,
      Function<AdminGrpc.AdminBlockingStub, Array> call,
      ArrayCall flow) {
    answer(
        reply,
        () -> {
          ArrayRunner runner = host.find(name);
          Optional<Forwarding> forwarding = runner.forwarding();
          if (forwarding.isPresent()) {
            return forwarding.get().ask(call);
          }
          ArrayAdmin array = runner.admin();
          array.administer(() -> flow.run(array));
          return runner.report();
        });
  }

  private static <T> void answer(StreamObserver<T> reply, Step<T> step) {
    stream(reply, () -> reply.onNext(step.run()));
  }

  private static void stream(StreamObserver<?> reply, Job job) {
    try {
      job.run();
      reply.onCompleted();
    } catch (IOException e) {
      reply.onError(statusOf(e).withDescription(e.getMessage()).asRuntimeException());
    } catch (RuntimeException e) {
      if (!Context.current().isCancelled()) {
        LOG.error("internal error in an admin call", e);
        reply.onError(
            Status.INTERNAL
                .withDescription("internal error; see the node's log")
                .asRuntimeException());
      }
    }
  }

  private static Status statusOf(IOException failure) {
    if (failure instanceof Refusal refusal) {
      return Status.Code.valueOf(refusal.kind().name()).toStatus();
    }
    return failure instanceof LockException ? Status.UNAVAILABLE : Status.FAILED_PRECONDITION;
  }

  private static boolean isReady(StreamObserver<?> reply) {
    return ((ServerCallStreamObserver<?>) reply).isReady();
  }
}
