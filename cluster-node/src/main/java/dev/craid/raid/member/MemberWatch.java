package dev.craid.raid.member;

import dev.craid.support.task.Lifetime;
import dev.craid.support.task.Worker;
import java.io.IOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A member that is silent, by a lost path or by a time-out, is failed only while its partners work:
 * the array can run on members that answer a probe and keep up with their own requests. Until then
 * its requests wait. This takes no lock of the cluster, so a drain can rely on it.
 *
 * <p>A node whose other members are too few is cut off. It keeps no other node waiting for long.
 */
public final class MemberWatch {
  /** After this many time limits of being cut off, the requests that cannot land any more fail. */
  public static final int PATIENCE_LIMITS = 10;

  private static final Logger LOG = LoggerFactory.getLogger(MemberWatch.class);

  /** What a member gets at least once its partners have answered, for a path that flickers. */
  private static final Duration GRACE = Duration.ofSeconds(1);

  private record MemberProbe(
      CompletableFuture<Boolean> answered, Duration sent, boolean lastAnswered) {
    boolean works() {
      return answered.getNow(lastAnswered);
    }
  }

  private final Lifetime lifetime;
  private final Supplier<Roster> roster;
  private final Faults faults;
  private final BooleanSupplier keepsOthersWaiting;
  private final Worker worker;
  private volatile OptionalLong cutOffNanos = OptionalLong.empty();
  private volatile boolean outOfPatience;

  public MemberWatch(
      Lifetime lifetime,
      Supplier<Roster> roster,
      Faults faults,
      BooleanSupplier keepsOthersWaiting) {
    this.lifetime = lifetime;
    this.roster = roster;
    this.faults = faults;
    this.keepsOthersWaiting = keepsOthersWaiting;
    worker = lifetime.worker("the watch on the members", () -> new Silence().follow());
  }

  public void start() {
    worker.start();
    lifetime.onEnd(_ -> worker.stop());
  }

  /** From now on, only this watch gives up their requests. */
  public void watch(Roster members) {
    members.members().forEach(member -> member.disk().watchedBy(this));
  }

  /** For how long this node has reached too few members to run the array, if it does now. */
  public Optional<Duration> cutOffFor() {
    return cutOffNanos.stream().mapToObj(lifetime.clock()::since).findFirst();
  }

  /** Whether this node has been cut off for so long that requests fail, with no member to blame. */
  public boolean isOutOfPatience() {
    return outOfPatience;
  }

  void wake() {
    worker.wake();
  }

  /** A stretch of time in which some member is silent. Its times are sums of ticks. */
  private final class Silence {
    private final Map<MemberDisk, MemberProbe> probes = new HashMap<>();

    /** How long each has been silent beside partners that work. */
    private final Map<MemberDisk, Duration> alone = new HashMap<>();

    private Duration elapsed = Duration.ZERO;
    private Duration withoutPartners = Duration.ZERO;
    private Duration cutOffTime = Duration.ZERO;
    private Duration inTheWay = Duration.ZERO;

    void follow() throws IOException {
      while (!lifetime.isOver()) {
        Roster now = roster.get();
        List<MemberDisk> silent =
            now.members().stream().map(Member::disk).filter(MemberDisk::isSilent).toList();
        noteCutOff(now, !runsOn(now, disk -> !silent.contains(disk)));
        if (silent.isEmpty()) {
          return;
        }
        now.inSync().forEach(member -> probe(member.disk()));
        alone.keySet().retainAll(silent);
        if (runsOn(now, disk -> !silent.contains(disk) && works(disk))) {
          silent.forEach(this::judge);
        } else {
          alone.clear();
          withoutPartners = withoutPartners.plus(DiskQueue.TICK);
        }
        lifetime.clock().sleep(DiskQueue.TICK);
        elapsed = elapsed.plus(DiskQueue.TICK);
      }
    }

    private void probe(MemberDisk disk) {
      MemberProbe last = probes.get(disk);
      if (last == null
          || (last.answered().isDone() && elapsed.minus(last.sent()).compareTo(GRACE) > 0)) {
        probes.put(disk, new MemberProbe(disk.probe(), elapsed, last != null && last.works()));
      }
    }

    private boolean works(MemberDisk disk) {
      MemberProbe probe = probes.get(disk);
      return probe != null && probe.works() && !disk.isSilentFor(disk.timeout.dividedBy(2));
    }

    /** Members that stalled together need not return at one moment, so the grace grows. */
    private void judge(MemberDisk disk) {
      long limitMillis = disk.timeout.toMillis();
      long graceMillis =
          Math.clamp(
              withoutPartners.toMillis(), Math.min(GRACE.toMillis(), limitMillis / 4), limitMillis);
      if (alone.merge(disk, DiskQueue.TICK, Duration::plus).toMillis() > graceMillis) {
        alone.remove(disk);
        disk.condemn(faults);
      }
    }

    private void noteCutOff(Roster now, boolean cutOff) {
      if (cutOff != cutOffNanos.isPresent()) {
        cutOffNanos = cutOff ? OptionalLong.of(lifetime.clock().nanos()) : OptionalLong.empty();
        LOG.warn(
            "{}: {}",
            now.name(),
            cutOff
                ? "too few members answer this node, so requests wait"
                : "the members answer again");
      }
      Duration limit = now.members().getFirst().disk().timeout;
      cutOffTime = cutOff ? cutOffTime.plus(DiskQueue.TICK) : Duration.ZERO;
      outOfPatience = cutOffTime.compareTo(limit.multipliedBy(PATIENCE_LIMITS)) > 0;
      inTheWay =
          cutOff && keepsOthersWaiting.getAsBoolean()
              ? inTheWay.plus(DiskQueue.TICK)
              : Duration.ZERO;
      if (inTheWay.compareTo(limit) > 0) {
        lifetime.end(new IOException("too few members answer it, and other nodes wait for it"));
      }
    }
  }

  private static boolean runsOn(Roster roster, Predicate<MemberDisk> test) {
    List<Member> left = roster.where(member -> member.isInSync() && test.test(member.disk()));
    return roster.layout().covers(role -> left.stream().anyMatch(member -> member.role() == role));
  }
}
