package dev.craid.lock;

import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.OptionalInt;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * Who holds which slot, live or lost, and who was fenced lately.
 *
 * @param fencedCount how many members were ever fenced
 * @param recentlyFenced the last of them, oldest first. They let a member that was not looking tell
 *     a fencing from a clean leave.
 */
record Roster(List<Seat> seats, long fencedCount, List<Member> recentlyFenced) {
  static final Roster EMPTY = new Roster(List.of(), 0, List.of());
  static final int FENCED_HISTORY = 64;

  /** The session timeout tells a joiner of the same name how long to wait. */
  record Seat(Member member, Duration sessionTimeout) {}

  List<Member> members() {
    return seats.stream().map(Seat::member).toList();
  }

  OptionalInt lowestFreeSlot(int maxSlots) {
    return IntStream.range(0, maxSlots)
        .filter(slot -> seats.stream().noneMatch(seat -> seat.member().slot() == slot))
        .findFirst();
  }

  Roster joined(Seat seat) {
    return new Roster(
        Stream.concat(seats.stream(), Stream.of(seat))
            .sorted(Comparator.comparingInt(each -> each.member().slot()))
            .toList(),
        fencedCount,
        recentlyFenced);
  }

  Roster left(Member member) {
    return new Roster(
        seats.stream().filter(seat -> !seat.member().equals(member)).toList(),
        fencedCount,
        recentlyFenced);
  }

  Roster fenced(Member member) {
    return new Roster(
        left(member).seats,
        fencedCount + 1,
        Stream.concat(recentlyFenced.stream(), Stream.of(member))
            .skip(Math.max(0, recentlyFenced.size() + 1 - FENCED_HISTORY))
            .toList());
  }
}
