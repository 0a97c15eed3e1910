package dev.craid.it;

import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.ArrayState;
import dev.craid.proto.MemberState;
import dev.craid.proto.NodeState;
import java.util.function.Predicate;

/** Conditions on a node's view of an array. */
final class ArrayViews {
  private ArrayViews() {}

  /** Active with no role empty, with exactly this many nodes, none of them lost. */
  static Predicate<Array> optimalWith(int nodes) {
    return array ->
        array.getState() == ArrayState.ARRAY_STATE_ACTIVE
            && array.getHealth() == ArrayHealth.ARRAY_HEALTH_OPTIMAL
            && array.getNodesCount() == nodes
            && array.getNodesList().stream()
                .allMatch(node -> node.hasSlot() && node.getState() == NodeState.NODE_STATE_LIVE);
  }

  static Predicate<Array> hasMember(String address, MemberState state) {
    return array ->
        array.getMembersList().stream()
            .anyMatch(member -> member.getAddress().equals(address) && member.getState() == state);
  }
}
