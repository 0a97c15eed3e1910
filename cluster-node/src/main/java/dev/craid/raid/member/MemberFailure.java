package dev.craid.raid.member;

import dev.craid.disk.FencedException;
import dev.craid.disk.NoSpaceException;
import dev.craid.disk.UnreachableException;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** A request that failed on one member's disk. */
public final class MemberFailure extends IOException {
  private static final long serialVersionUID = 1;

  /** What went wrong. */
  public enum Reason {
    /** The disk reported an error. */
    ERROR,
    /**
     * The path is lost, or the disk overran its time limit, now or with a request that is still
     * out. The cause is an {@link UnreachableException}.
     */
    HUNG,
    /** The disk lacks space, which is no fault of its own. */
    FULL,
    /** The request had to wait, and is no longer wanted. */
    CANCELLED,
    /** This node let go of the disk. */
    DETACHED,
    /** This node's session is gone, or it was fenced. That says nothing about the disk. */
    SESSION_OVER
  }

  private final transient MemberDisk disk;
  private final Reason kind;
  private final boolean abandoned;

  MemberFailure(
      MemberDisk disk,
      Reason kind,
      boolean abandoned,
      String problem,
      @Nullable IOException cause) {
    super(problem.startsWith(disk.address()) ? problem : disk.address() + ": " + problem, cause);
    this.disk = disk;
    this.kind = kind;
    this.abandoned = abandoned;
  }

  /** A fault of the disk that was found some other way than by a request. */
  public static MemberFailure of(MemberDisk disk, IOException cause) {
    if (cause instanceof MemberFailure failure) {
      return failure;
    }
    Reason kind =
        switch (cause) {
          case FencedException _ -> Reason.SESSION_OVER;
          case UnreachableException _ -> Reason.HUNG;
          case NoSpaceException _ -> Reason.FULL;
          default -> Reason.ERROR;
        };
    return new MemberFailure(disk, kind, false, String.valueOf(cause.getMessage()), cause);
  }

  public MemberDisk disk() {
    return disk;
  }

  public Reason kind() {
    return kind;
  }

  /** Throws this again unless the disk reported an error, as it does for a bad sector. */
  public void requireError() throws MemberFailure {
    if (kind != Reason.ERROR) {
      throw this;
    }
  }

  /** Whether the disk itself is to blame. */
  public boolean isDiskFault() {
    return kind == Reason.ERROR || kind == Reason.HUNG;
  }

  /** Whether the request is still out, so that it may yet change its buffer or the disk. */
  public boolean abandoned() {
    return abandoned;
  }
}
