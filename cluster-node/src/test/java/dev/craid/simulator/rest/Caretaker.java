package dev.craid.simulator.rest;

import dev.craid.array.ArrayRunner;
import dev.craid.array.engine.ActiveArray;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.md.Feature;
import dev.craid.md.Superblock;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayState;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.raid.member.Roster;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.faults.Operator;
import dev.craid.simulator.nodes.Disks;
import dev.craid.simulator.nodes.NodeRun;
import dev.craid.simulator.nodes.World;
import dev.craid.simulator.report.RecoveryPath;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/**
 * What the manual leaves to people once the faults have stopped: start nodes, undo settings, bring
 * back the members that do not heal, and force a start where the judge allows its refusal. All else
 * the cluster must do by itself.
 */
final class Caretaker {
  private static final Duration LONG_WAIT = Duration.ofSeconds(20);

  /** A refusal that is due to a fault which has ended is over by then. */
  private static final int LOOKS_BEFORE_FORCE = 40;

  private final World world;
  private final Operator operator;
  private final Set<Medium> refusedDisks = ConcurrentHashMap.newKeySet();
  private int refusedLooks;

  Caretaker(World world, Operator operator) {
    this.world = world;
    this.operator = operator;
  }

  /** Does the next thing, and says what is still amiss. */
  Optional<String> tend() {
    world.hosts.forEach(world::start);
    String amiss =
        world.hosts.stream()
            .flatMap(
                host ->
                    host
                        .process()
                        .map(this::tendNode)
                        .orElse(Optional.of(host + " is down"))
                        .stream())
            .collect(Collectors.joining("; "));
    if (!amiss.isEmpty()) {
      return Optional.of(amiss);
    }
    refusedLooks = 0;
    return operator.waiting().or(this::tendArray);
  }

  private Optional<String> tendNode(NodeRun process) {
    ArrayRunner runner = process.runner().orElse(null);
    if (runner == null) {
      return Optional.of(process + " has not started");
    }
    if (runner.active().isPresent() || runner.forwarding().isPresent()) {
      return Optional.empty();
    }
    Array report = runner.report();
    if (report.getState() == ArrayState.ARRAY_STATE_STOPPED && operator.waiting().isEmpty()) {
      assemble(process, false);
    } else if (report.getState() == ArrayState.ARRAY_STATE_REFUSED) {
      process.host.clock.skip(LONG_WAIT);
      if (++refusedLooks > LOOKS_BEFORE_FORCE * world.hosts.size()
          && operator.waiting().isEmpty()) {
        refusedLooks = 0;
        overcome(process, report.getReason());
      }
    }
    return Optional.of("%s is %s: %s".formatted(process, report.getState(), report.getReason()));
  }

  private void overcome(NodeRun process, String refusal) {
    if (refusal.contains("assemble --force") && world.damage.allowsRefusal()) {
      world.damage.forced(
          world.disks.data().stream()
              .flatMap(disk -> disk.superblock().stream())
              .max(Comparator.comparingLong(Superblock::events))
              .orElseThrow()
              .has(Feature.BITMAP_OFFSET));
      world.coverage.reached(RecoveryPath.FORCED_START);
      assemble(process, true);
    }
  }

  private void assemble(NodeRun process, boolean force) {
    var _ =
        operator.ask(
            process,
            force ? "assemble --force" : "assemble",
            (admin, reply) -> admin.assemble(Operator.array(force), reply));
  }

  private Optional<String> tendArray() {
    Optional<String> amiss = Optional.of("no node runs the array");
    for (NodeRun process : world.processes()) {
      ArrayView view = process.engine().map(ActiveArray::view).orElse(null);
      if (view != null) {
        amiss = tendSettings(process, view.note()).or(() -> tendMembers(process, view));
        if (amiss.isPresent()) {
          break;
        }
      }
    }
    return amiss;
  }

  private Optional<String> tendSettings(NodeRun process, ArrayNote note) {
    if (note.getFrozen()) {
      var _ = operator.ask(process, "thaw", Operator.setting(SyncAction.SYNC_ACTION_RESYNC));
      return Optional.of("the array is frozen");
    }
    if (note.getSyncMaxBytesPerSecond() != 0 || note.getScrubIntervalSeconds() != 0) {
      TuneRequest plain =
          Operator.tuning().setSyncMaxBytesPerSecond(0).setScrubIntervalSeconds(0).build();
      var _ = operator.ask(process, "tune back", (admin, reply) -> admin.tune(plain, reply));
      return Optional.of("syncs are limited");
    }
    return Optional.empty();
  }

  private Optional<String> tendMembers(NodeRun process, ArrayView view) {
    Roster roster = view.roster();
    if (view.isSettled()
        && IntStream.range(0, roster.layout().raidDisks()).anyMatch(roster::isVacant)) {
      return Optional.of(fillVacancy(process, roster));
    }
    if (view.isSettled() && world.disks.journal().isPresent() && roster.journal().isEmpty()) {
      world.coverage.reached(RecoveryPath.JOURNAL_REPLACED);
      add(process, world.disks.journal().get(), true);
      return Optional.of("the journal is missing");
    }
    if (!view.isIdle() || roster.isDegraded() || view.bitmap().needsSync()) {
      return Optional.of(
          "%s is not idle: recovered %s, agreed %s, suspects %s, in sync %d, slots %s; %s"
              .formatted(
                  process,
                  view.recovered(),
                  view.agreed(),
                  view.suspects(),
                  roster.inSync().size(),
                  view.slots().values().stream().map(ArrayView.SlotState::sync).toList(),
                  view.note().getStallReason()));
    }
    return Optional.empty();
  }

  private String fillVacancy(NodeRun process, Roster roster) {
    if (!roster.spares().isEmpty()) {
      return "a spare is not taken";
    }
    Predicate<Medium> isFaulty = disk -> Disks.uuidOf(disk).filter(roster::isFaulty).isPresent();
    List<Medium> outside =
        world.disks.data().stream()
            .filter(disk -> Disks.uuidOf(disk).flatMap(roster::find).isEmpty())
            .sorted(Comparator.comparing(isFaulty.negate()::test))
            .toList();
    for (Medium disk : outside) {
      if (isFaulty.test(disk) && world.damage.isToHeal(disk)) {
        world.hosts.forEach(host -> host.clock.skip(LONG_WAIT));
        return disk + " does not heal; " + world.damage;
      }
    }
    outside.stream().findFirst().ifPresent(disk -> add(process, disk, false));
    return "a role stays vacant";
  }

  /** With force only after a refusal, or for a disk that no bitmap knows the state of. */
  private void add(NodeRun process, Medium disk, boolean journal) {
    boolean force = refusedDisks.contains(disk) || world.rolledBack.contains(disk);
    var _ =
        operator
            .ask(
                process,
                (force ? "add --force " : "add ") + disk,
                Operator.adding(world.storage.addressOf(disk), journal, force))
            .thenAccept(
                added -> {
                  if (added) {
                    world.rolledBack.remove(disk);
                  } else {
                    refusedDisks.add(disk);
                  }
                });
  }
}
