package dev.craid.cluster.membership;

import dev.craid.lock.LockspaceListener;
import dev.craid.lock.Member;
import dev.craid.lock.Membership;
import dev.craid.support.events.EventLog;
import java.io.IOException;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import org.jspecify.annotations.Nullable;

/** Turns the lockspace's callbacks into events and wake-ups. */
public final class MembershipWatch implements LockspaceListener {
  private final String ownName;
  private final Incarnation incarnation;
  private final EventLog.Source events;
  private final List<Runnable> changeActions = new CopyOnWriteArrayList<>();
  private final List<Runnable> departureActions = new CopyOnWriteArrayList<>();
  private final Set<Member> reportedLost = new HashSet<>();
  private @Nullable List<Member> live;
  private volatile boolean serving;

  public MembershipWatch(String ownName, Incarnation incarnation, EventLog.Source events) {
    this.incarnation = incarnation;
    this.ownName = ownName;
    this.events = events;
  }

  public void onChange(Runnable action) {
    changeActions.add(action);
  }

  public void onDeparture(Runnable action) {
    departureActions.add(action);
  }

  /** From now on this node serves by itself, so it goes on without any that is lost. */
  public void nowServing() {
    serving = true;
  }

  @Override
  public void membershipChanged(Membership members) {
    if (members.live().stream().noneMatch(member -> member.name().equals(ownName))) {
      incarnation.end(new IOException("the other nodes count this one as lost"));
      return;
    }
    List<Member> before = live == null ? members.live() : live;
    live = members.live();
    for (Member member : members.live()) {
      if (!before.contains(member) && !member.name().equals(ownName)) {
        events.ofNode("NodeJoined", member.name(), member.name() + " has joined");
      }
    }
    for (Member member : before) {
      if (!members.live().contains(member)) {
        if (!members.lost().contains(member) && !reportedLost.contains(member)) {
          events.ofNode("NodeLeft", member.name(), member.name() + " has left");
        }
        departureActions.forEach(Runnable::run);
      }
    }
    reportedLost.removeIf(member -> !members.live().contains(member));
    changeActions.forEach(Runnable::run);
  }

  @Override
  public void recoverPrep(Member lost) {
    reportedLost.add(lost);
    events.ofNode(
        "NodeLost", lost.name(), lost.name() + " is lost; recovery waits until it is fenced");
    departureActions.forEach(Runnable::run);
  }

  @Override
  public void recoverSlot(Member lost) {
    // A client may move on this event, so there is none while its writes may still be issued.
    if (serving || !isResumed(lost)) {
      events.ofNode("NodeFenced", lost.name(), lost.name() + " is fenced");
    }
    departureActions.forEach(Runnable::run);
  }

  @Override
  public void recoverDone() {
    changeActions.forEach(Runnable::run);
  }

  private boolean isResumed(Member lost) {
    Peer former = Peer.of(lost, true);
    return live != null && live.stream().anyMatch(member -> Peer.of(member, false).resumes(former));
  }
}
