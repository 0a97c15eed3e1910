package dev.craid.simulator.judge;

import dev.craid.simulator.report.Timeline;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.function.DoubleSupplier;
import java.util.function.LongSupplier;
import java.util.function.Supplier;

/**
 * The bound on every wait. It counts only the time in which the machine kept up, so that load can
 * make a run slower but cannot make it fail.
 */
public final class Patience {
  /** The cluster's run is over: it has a finding. */
  public static final class Ended extends RuntimeException {
    private static final long serialVersionUID = 1;
  }

  /** In real time. On the nodes' clocks it is ten times as long. */
  public static final Duration BOUND = Duration.ofSeconds(20);

  /** Nodes that are at work may be slow, so they get this many times the bound. */
  private static final int WORKING_SLACK = 5;

  private static final Duration WORK_GAP = Duration.ofSeconds(1);
  private static final int LATE_MILLIS = 30;
  private static final Duration NOTE_PAUSE = Duration.ofSeconds(5);

  private final Timeline timeline;
  private final DoubleSupplier pace;
  private final LongSupplier work;
  private long lastWork;
  private long workedNanos = System.nanoTime();
  private double leftMillis = BOUND.toMillis();
  private long lastNanos = System.nanoTime();

  private long notedNanos = lastNanos;

  /**
   * {@code pace} is the share of their full speed at which the clocks run, and {@code work} changes
   * while the nodes work.
   */
  public Patience(Timeline timeline, DoubleSupplier pace, LongSupplier work) {
    this.work = work;
    this.pace = pace;
    this.timeline = timeline;
  }

  public static void sleep(int millis) {
    try {
      Thread.sleep(millis);
    } catch (InterruptedException e) {
      throw new IllegalStateException(e);
    }
  }

  /** Waits a little for something that has not happened yet. */
  public void await(int millis, Supplier<String> what) {
    sleep(millis);
    spend(millis, what);
  }

  /** For an attempt that was quick to fail. */
  public void charge(Duration time) {
    leftMillis -= time.toMillis();
  }

  /** The caller has waited this long since the last call, unless the machine made it late. */
  public void spend(int millis, Supplier<String> what) {
    long now = System.nanoTime();
    if (work.getAsLong() != lastWork) {
      lastWork = work.getAsLong();
      workedNanos = now;
    }
    if (TimeUnit.NANOSECONDS.toMillis(now - lastNanos) < millis + LATE_MILLIS) {
      leftMillis -=
          now - workedNanos < WORK_GAP.toNanos()
              ? millis * pace.getAsDouble() / WORKING_SLACK
              : millis;
    }
    lastNanos = now;
    if (now - notedNanos > NOTE_PAUSE.toNanos()) {
      notedNanos = now;
      timeline.note("waiting: " + what.get());
    }
    if (leftMillis < 0) {
      timeline.find("no recovery", what.get());
    }
    if (timeline.finding().isPresent()) {
      throw new Ended();
    }
  }
}
