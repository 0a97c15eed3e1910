package dev.craid.tools.drill.judge;

/** What the judge must know about the cluster. Times are from {@link System#nanoTime}. */
public interface Fences {
  /** Whether the observer knows that nothing which the node began before then can still land. */
  boolean knowsFenced(String observer, String node, long sinceNanos);

  /** Whether a member may have left since then, and with it the copy that was being read. */
  boolean memberLostSince(long sinceNanos);
}
