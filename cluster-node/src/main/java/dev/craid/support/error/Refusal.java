package dev.craid.support.error;

import java.io.IOException;

/** A request that craid will not carry out. The message is one line: the cause and the way out. */
public final class Refusal extends IOException {
  private static final long serialVersionUID = 1;

  /** Why, in the terms of the admin API's status codes. */
  public enum Code {
    NOT_FOUND,
    INVALID_ARGUMENT,
    FAILED_PRECONDITION,
    PERMISSION_DENIED,
    ABORTED,
    UNAVAILABLE
  }

  private final Code kind;

  public Refusal(Code kind, String message) {
    super(message);
    this.kind = kind;
  }

  public static Refusal notFound(String message) {
    return new Refusal(Code.NOT_FOUND, message);
  }

  /** The value can never be right. */
  public static Refusal invalid(String message) {
    return new Refusal(Code.INVALID_ARGUMENT, message);
  }

  /** The present state of the array or of a disk forbids it. */
  public static Refusal precondition(String message) {
    return new Refusal(Code.FAILED_PRECONDITION, message);
  }

  public static Refusal unavailable(String message) {
    return new Refusal(Code.UNAVAILABLE, message);
  }

  public Code kind() {
    return kind;
  }
}
