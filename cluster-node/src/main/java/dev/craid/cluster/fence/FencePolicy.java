package dev.craid.cluster.fence;

import dev.craid.disk.fence.FenceAgent;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * What a node may do to a lost peer whose marks on the members do not settle the matter.
 *
 * @param kill whether to kill a peer's process on the same host
 * @param agent switches a peer's host off
 * @param manual whether the operator has undertaken to fence by hand, with {@code fence-ack}
 * @param endedBoots the earlier boots of this host. Asking also records this one, and may block.
 */
public record FencePolicy(
    boolean kill, @Nullable FenceAgent agent, boolean manual, Supplier<Set<String>> endedBoots) {
  public FencePolicy(boolean kill, @Nullable FenceAgent agent) {
    this(kill, agent, false, Set::of);
  }

  /** Whether a lost node can be fenced on a disk that has no marks. */
  public boolean needsNoMarks() {
    return manual || agent != null;
  }
}
