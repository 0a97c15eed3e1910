package dev.craid.sim;

/** In the method, calls of the callee do nothing. They give the answer, or null for an object. */
public record RemovedCall(String type, String method, String callee, boolean answer) {
  public RemovedCall(String type, String method, String callee) {
    this(type, method, callee, true);
  }
}
