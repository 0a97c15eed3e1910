package dev.craid.lock.state;

/** The answer to a request, and the state of the resource after it. */
public record Transition(Outcome outcome, ResourceState state) {
  /** A refusal leaves the state as it was. */
  public enum Outcome {
    GRANTED,
    QUEUED,
    /** Refused because it would have to wait: NOQUEUE's EAGAIN. */
    WOULD_BLOCK,
    /** Refused because its held mode blocks a conversion that it would wait behind: EDEADLK. */
    DEADLOCK
  }
}
