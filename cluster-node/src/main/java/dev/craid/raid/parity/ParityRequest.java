package dev.craid.raid.parity;

import dev.craid.disk.IoLoop;
import dev.craid.support.volume.Request;
import org.jspecify.annotations.Nullable;

/** A client's request on its way through the stripe heads. Only its parts run off its loop. */
abstract class ParityRequest {
  final ParityPath path;
  final IoLoop loop;
  final Request request;

  private int parts;
  private Request.@Nullable Failure failure;

  ParityRequest(ParityPath path, IoLoop loop, Request request) {
    this.path = path;
    this.loop = loop;
    this.request = request;
  }

  /** A part has ended, and {@code left} are still out. */
  abstract void advance(int left, Request.@Nullable Failure firstFailure);

  final void expectPart() {
    parts++;
  }

  /** Any thread. */
  final boolean isAbandoned() {
    return path.isStopped() || request.isCancelled();
  }

  final boolean fua() {
    return request.fua();
  }

  /** Any thread. */
  final void partEnded(Request.@Nullable Failure result) {
    loop.executeUnlessStopped(() -> partEndedHere(result));
  }

  final void partEndedHere(Request.@Nullable Failure result) {
    if (failure == null) {
      failure = result;
    }
    advance(--parts, failure);
  }
}
