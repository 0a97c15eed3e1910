package dev.craid.raid.badblock;

import dev.craid.md.BadBlockList;
import dev.craid.md.BadBlockPage;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.Roster;
import dev.craid.support.error.Refusal;
import java.util.List;
import java.util.Optional;

/**
 * A bad-block list that cannot be read may name any sector, so none of its member is used until the
 * list is known again, or the member is rebuilt.
 */
public final class UnknownLists {
  private static final BadBlockPage NONE = new BadBlockPage(BadBlockList.EMPTY, 0);

  private UnknownLists() {}

  /** Takes from memory the lists that have not changed since {@code known} was read. */
  public static Roster recalled(Roster loaded, Roster known) {
    Roster result = loaded;
    for (Member member : unknownIn(loaded)) {
      // A list moves when it changes, and can be back on its page only after two events.
      Optional<Member> before =
          known
              .find(member.uuid())
              .filter(old -> !old.badBlocks().isEmpty())
              .filter(old -> old.stored().events() + 1 >= member.stored().events())
              .filter(
                  old ->
                      old.badBlockPage().offsetSectors() == member.stored().bblogOffsetSectors());
      if (before.isPresent()) {
        result = result.with(member.withBadBlocks(before.get().badBlockPage()));
      }
    }
    return result;
  }

  /** Starts each such member afresh, as far as the array can do without it. */
  public static Roster rebuilding(Roster roster) {
    Roster result = roster;
    for (Member member : unknownIn(roster)) {
      Roster without = result.failing(member);
      Member blank = member.withBadBlocks(NONE);
      if (!member.isWritable()) {
        result = result.with(blank);
      } else if (member.state() == Member.State.REPLACEMENT) {
        result = result.with(blank.withRecoveryOffset(0));
      } else if (without.isUsable()) {
        result =
            without.isVacant(member.role())
                ? result.with(blank.rebuilding(member.role(), false))
                : without;
      }
    }
    return result;
  }

  /** Refuses an array that needs such a member. With {@code force} it gives up those lists. */
  public static Roster requireSpared(Roster roster, boolean force) throws Refusal {
    Roster result = roster;
    for (Member member : unknownIn(rebuilding(roster))) {
      if (!force) {
        throw Refusal.precondition(
            ("the bad-block list of %s cannot be read, and the array cannot do without this member;"
                    + " --force gives up the list, so that its lost blocks read as whatever the disk holds")
                .formatted(member.disk()));
      }
      result = result.with(member.withBadBlocks(NONE));
    }
    return result;
  }

  private static List<Member> unknownIn(Roster roster) {
    return roster.where(member -> member.badBlocks().isUnknown());
  }
}
