package dev.craid.lock;

/**
 * Hears about membership, in order, on one virtual thread per lockspace. Calls follow the stored
 * state and not ZooKeeper's events, so a reconnect loses nothing; quick changes may arrive as one.
 * They must not block for long, and can start before {@link LockClient#join} has returned.
 */
public interface LockspaceListener {
  /**
   * After any join, leave, loss or fencing, and once right after our own join. If we become lost
   * ourselves while our session lives, a last call shows us as no longer live.
   */
  void membershipChanged(Membership membership);

  /**
   * A member's session is gone, perhaps since before we joined. It keeps its locks until someone
   * calls {@link Lockspace#confirmFenced}. This call precedes {@link #recoverSlot} even if that has
   * already happened.
   */
  void recoverPrep(Member lost);

  /** The member was fenced, and its locks and slot are free. Not called for a clean leave. */
  void recoverSlot(Member lost);

  /** No lost member remains. */
  void recoverDone();
}
