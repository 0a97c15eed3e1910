package dev.craid.disk;

import io.netty.channel.IoOps;
import io.netty.channel.IoRegistration;
import io.netty.channel.epoll.EpollIoOps;

/**
 * Keeps a socket in epoll's set while it waits for nothing, as one does whose peer has shut its
 * side. Netty 4.2.21 takes such a socket out and cannot put it back, so the next wait closes it.
 */
final class EpollRegistration implements IoRegistration {
  private final IoRegistration registration;
  private boolean added;

  EpollRegistration(IoRegistration registration) {
    this.registration = registration;
  }

  @Override
  public long submit(IoOps ops) {
    boolean idle = ops.equals(EpollIoOps.NONE);
    added |= !idle;
    // Epoll always reports errors and hang-ups. Edge-triggered, it does so once, and nothing spins.
    return registration.submit(idle && added ? EpollIoOps.EPOLLET : ops);
  }

  @Override
  @SuppressWarnings("TypeParameterUnusedInFormals") // The signature is Netty's.
  public <T> T attachment() {
    return registration.attachment();
  }

  @Override
  public boolean isValid() {
    return registration.isValid();
  }

  @Override
  public boolean cancel() {
    return registration.cancel();
  }
}
