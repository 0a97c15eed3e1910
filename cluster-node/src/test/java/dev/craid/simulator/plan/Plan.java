package dev.craid.simulator.plan;

import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/** All that a seed decides about one cluster. The threads decide the rest. */
public record Plan(long seed, Setup setup, List<PlannedFault> faults) {
  public static final int FAULTS = 40;

  /**
   * Each cluster gets only a few kinds of fault, so that no kind drowns out the others. Others come
   * only to bring about a moment.
   */
  public static Plan of(long seed) {
    var dice = new Dice(seed);
    Setup setup = Setup.of(dice);
    var kinds = new ArrayList<>(dice.some(List.of(FaultKind.values()), dice.between(1, 8)));
    kinds.add(dice.pick(FaultKind.LOSE_A_NODE));
    kinds.add(dice.pick(FaultKind.LOSE_A_COPY));
    var moments = new ArrayList<>(List.of(Moment.values()));
    if (setup.guard() != Setup.Guard.PPL && setup.guard() != Setup.Guard.JOURNAL) {
      moments.removeAll(List.of(Moment.LOG_WRITE, Moment.LOG_REPLAY));
    }
    var faults = new ArrayList<PlannedFault>();
    for (int round = 0; faults.size() < FAULTS; round++) {
      for (int left = dice.between(2, 9); left > 0 && faults.size() < FAULTS; left--) {
        Moment moment = dice.pick(moments);
        if (!moment.causes().isEmpty() && left > 1 && faults.size() < FAULTS - 1 && dice.oneIn(2)) {
          faults.add(
              new PlannedFault(
                  faults.size(),
                  round,
                  dice.pick(moment.causes()),
                  Moment.DATA_WRITE,
                  dice.seed()));
          left--;
        }
        faults.add(new PlannedFault(faults.size(), round, dice.pick(kinds), moment, dice.seed()));
      }
    }
    return new Plan(seed, setup, List.copyOf(faults));
  }

  public Plan keeping(Predicate<PlannedFault> wanted) {
    return new Plan(seed, setup, faults.stream().filter(wanted).toList());
  }

  public Collection<List<PlannedFault>> rounds() {
    return faults.stream()
        .collect(Collectors.groupingBy(PlannedFault::round, TreeMap::new, Collectors.toList()))
        .values();
  }
}
