package dev.craid.simulator.report;

import com.google.common.collect.ConcurrentHashMultiset;
import com.google.common.collect.Multiset;
import dev.craid.simulator.plan.FaultKind;
import dev.craid.simulator.plan.Moment;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.LongAdder;
import java.util.stream.IntStream;

/** How often each kind of fault, pair of kinds, moment and recovery path was reached. */
public final class Coverage {
  private static final List<FaultKind> KINDS = List.of(FaultKind.values());

  private final Multiset<FaultKind> faults = ConcurrentHashMultiset.create();
  private final Multiset<Set<FaultKind>> pairs = ConcurrentHashMultiset.create();
  private final Multiset<Moment> moments = ConcurrentHashMultiset.create();
  private final Multiset<RecoveryPath> paths = ConcurrentHashMultiset.create();
  private final LongAdder sectorsJudged = new LongAdder();

  /** It pairs with each earlier fault from which the cluster has not yet come to rest. */
  public void fault(FaultKind kind, Moment moment, Set<FaultKind> earlier) {
    faults.add(kind);
    moments.add(moment);
    earlier.forEach(other -> pairs.add(EnumSet.of(kind, other)));
  }

  public void reached(RecoveryPath path) {
    paths.add(path);
  }

  public void judged(int sectors) {
    sectorsJudged.add(sectors);
  }

  public long faults() {
    return faults.size();
  }

  public long count(RecoveryPath path) {
    return paths.count(path);
  }

  public long sectorsJudged() {
    return sectorsJudged.sum();
  }

  public String table() {
    var text = new StringBuilder("Faults, and how often each met the kind with that number:\n");
    text.append(" ".repeat(28));
    IntStream.range(0, KINDS.size()).forEach(number -> text.append("%4d".formatted(number)));
    int unmet = 0;
    for (int number = 0; number < KINDS.size(); number++) {
      FaultKind kind = KINDS.get(number);
      text.append("\n%2d %-17s%6d  ".formatted(number, kind.label(), faults.count(kind)));
      for (FaultKind other : KINDS.subList(0, number + 1)) {
        int count = pairs.count(EnumSet.of(kind, other));
        text.append(" %3d".formatted(count));
        unmet += count == 0 ? 1 : 0;
      }
    }
    text.append("\nPairs that never met: ").append(unmet).append("\n\nMoments that were hit:\n");
    for (Moment moment : Moment.values()) {
      text.append("  %-26s%7d\n".formatted(moment.label(), moments.count(moment)));
    }
    text.append("\nRecovery paths:\n");
    for (RecoveryPath path : RecoveryPath.values()) {
      text.append("  %-26s%7d\n".formatted(path.label(), count(path)));
    }
    return text.toString();
  }
}
