package dev.craid.lock;

import java.util.List;

/**
 * Who holds a slot at one moment, in slot order.
 *
 * @param lost members whose session is gone and who are not yet fenced; they keep their locks
 */
public record Membership(List<Member> live, List<Member> lost) {
  public Membership {
    live = List.copyOf(live);
    lost = List.copyOf(lost);
  }
}
