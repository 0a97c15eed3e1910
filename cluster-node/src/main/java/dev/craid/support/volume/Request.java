package dev.craid.support.volume;

import io.netty.buffer.ByteBuf;
import org.jspecify.annotations.Nullable;

/** One client request. It is ended on the loop that it was submitted on. */
public interface Request {
  /** What a request does. */
  enum Kind {
    READ,
    WRITE,
    /** Zeroes the range and keeps its space. */
    WRITE_ZEROES,
    /** Zeroes the range and gives back its space. */
    DISCARD,
    FLUSH
  }

  /** Why a request failed. */
  enum Failure {
    IO_ERROR,
    NO_SPACE,
    OUT_OF_RANGE,
    /** The volume stopped, or the request was cancelled. Only then can a write still land. */
    SHUT_DOWN;

    /**
     * The failure of a whole request, after one more of its parts. It hides no part that is out.
     */
    public static @Nullable Failure ofParts(@Nullable Failure soFar, @Nullable Failure next) {
      return soFar == null || next == SHUT_DOWN ? next : soFar;
    }
  }

  Kind kind();

  long offsetBytes();

  long lengthBytes();

  /** Whether the change must be durable before it is acknowledged. */
  boolean fua();

  /** A write's data, from index 0 of a buffer from {@code IoLoop.allocate}. The request owns it. */
  ByteBuf payload();

  /** Whether the client is gone, so that a write which has not reached a disk must never start. */
  boolean isCancelled();

  /** Ends any request but a read. */
  void succeed();

  /** Ends a read, and hands over the buffer whose readable bytes are the data. */
  void succeed(ByteBuf data);

  void fail(Failure failure);
}
