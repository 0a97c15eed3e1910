package dev.craid.support.task;

import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Objects;
import java.util.function.Predicate;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A thread that runs a job after each wake-up, and again after a failure. The job looks for itself
 * at what needs doing, so wake-ups may merge.
 */
public final class Worker {
  private static final Logger LOG = LoggerFactory.getLogger(Worker.class);
  private static final Duration RETRY_DELAY = Duration.ofSeconds(1);
  private static final Duration IDLE_DELAY = Duration.ofDays(1);

  private final Signal signal;
  private final Signal stopSignal;
  private final Thread thread;
  private volatile boolean stopped;
  private boolean woken;

  /** {@code fatal} sees each failure, and answers true if it is the end of the worker. */
  public Worker(Clock clock, String name, Job job, Predicate<Exception> fatal) {
    signal = new Signal(clock);
    stopSignal = new Signal(clock);
    thread = Thread.ofVirtual().name(name).unstarted(() -> run(name, job, fatal));
  }

  /** Runs the job once without a wake-up. */
  public void start() {
    thread.start();
  }

  /** Never blocks. */
  public void wake() {
    signal.raise();
  }

  /** For the job: waits, but not past a wake-up. The job then runs once more. */
  public void pause(Duration time) throws IOException {
    if (!stopped) {
      signal.await(time);
    }
    woken = true;
  }

  public boolean isStopped() {
    return stopped;
  }

  /** Lets a job that is running end by itself. */
  public void stop() {
    stopped = true;
    signal.raise();
    stopSignal.raise();
  }

  public void join() throws IOException {
    try {
      thread.join();
    } catch (InterruptedException e) {
      throw Waits.interrupted();
    }
  }

  private void run(String name, Job job, Predicate<Exception> fatal) {
    String lastProblem = "";
    Duration delay = Duration.ZERO;
    while (true) {
      try {
        if (!stopped) {
          // A job that fails often wakes itself, so wake-ups do not cut the wait for a retry short.
          (lastProblem.isEmpty() ? signal : stopSignal).await(delay);
        }
        if (stopped) {
          return;
        }
        woken = false;
        job.run();
        delay = woken ? Duration.ZERO : IDLE_DELAY;
        lastProblem = "";
      } catch (IOException | RuntimeException e) {
        if (stopped || fatal.test(e)) {
          return;
        }
        String problem = Objects.requireNonNullElse(e.getMessage(), e.toString());
        if (!problem.equals(lastProblem)) {
          LOG.warn("{} will be tried again: {}", name, problem);
        }
        lastProblem = problem;
        delay = RETRY_DELAY;
      }
    }
  }
}
