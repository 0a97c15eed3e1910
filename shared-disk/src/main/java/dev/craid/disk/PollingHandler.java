package dev.craid.disk;

import io.netty.channel.IoHandle;
import io.netty.channel.IoHandler;
import io.netty.channel.IoHandlerContext;
import io.netty.channel.IoRegistration;
import io.netty.channel.epoll.EpollIoHandle;

/**
 * Keeps a busy loop awake for a moment after its last event, since waking a thread costs more than
 * a request to a fast disk. It polls only while the gaps between events have been short, so an idle
 * or lightly used loop burns nothing.
 *
 * <p>Loops that never poll need it too, because it hands out the {@link EpollRegistration}.
 */
final class PollingHandler implements IoHandler {
  /** So many long gaps in a row end the polling. */
  private static final int PATIENCE = 3;

  private final IoHandler handler;
  private final long limitNanos;
  private long lastEventNanos = System.nanoTime();
  private int credit;

  PollingHandler(IoHandler handler, long limitNanos) {
    this.handler = handler;
    this.limitNanos = limitNanos;
  }

  @Override
  @SuppressWarnings("ThreadPriorityCheck") // The yield only shares the core; nothing depends on it.
  public int run(IoHandlerContext context) {
    boolean polls = credit > PATIENCE && System.nanoTime() - lastEventNanos < limitNanos;
    int events = handler.run(polls ? NeverBlocking.INSTANCE : context);
    if (events > 0) {
      long nowNanos = System.nanoTime();
      boolean soon = nowNanos - lastEventNanos < limitNanos;
      credit = Math.clamp(credit + (soon ? 1L : -PATIENCE), 0, 4 * PATIENCE);
      lastEventNanos = nowNanos;
    } else if (polls && context.canBlock()) {
      Thread.yield(); // The client or the kernel's worker may need this core.
    }
    return events;
  }

  @Override
  public void initialize() {
    handler.initialize();
  }

  @Override
  public void prepareToDestroy() {
    handler.prepareToDestroy();
  }

  @Override
  public void destroy() {
    handler.destroy();
  }

  @Override
  public IoRegistration register(IoHandle handle) throws Exception {
    IoRegistration registration = handler.register(handle);
    return handle instanceof EpollIoHandle ? new EpollRegistration(registration) : registration;
  }

  @Override
  public void wakeup() {
    handler.wakeup();
  }

  @Override
  public boolean isCompatible(Class<? extends IoHandle> handleType) {
    return handler.isCompatible(handleType);
  }

  private enum NeverBlocking implements IoHandlerContext {
    INSTANCE;

    @Override
    public boolean canBlock() {
      return false;
    }

    @Override
    public long delayNanos(long nowNanos) {
      return 0;
    }

    @Override
    public long deadlineNanos() {
      return -1;
    }
  }
}
