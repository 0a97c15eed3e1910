package dev.craid.simulator;

import dev.craid.disk.IoLoops;
import dev.craid.simulator.clients.Clients;
import dev.craid.simulator.faults.Operator;
import dev.craid.simulator.faults.Round;
import dev.craid.simulator.judge.Patience;
import dev.craid.simulator.nodes.Pace;
import dev.craid.simulator.nodes.World;
import dev.craid.simulator.plan.Plan;
import dev.craid.simulator.plan.PlannedFault;
import dev.craid.simulator.plan.Setup;
import dev.craid.simulator.report.Coverage;
import dev.craid.simulator.report.LogWatch;
import dev.craid.simulator.report.Timeline;
import dev.craid.simulator.rest.Rest;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.stream.IntStream;

/** The threads of one cluster's hosts. Clusters run on it one after another. */
final class Bench implements AutoCloseable {
  /** The first hosts have two loops, so that a flush can follow a write from another one. */
  private final List<IoLoops> loops =
      IntStream.range(0, Setup.MAX_NODES)
          .mapToObj(host -> new IoLoops(host < 2 ? 2 : 1, IoLoops.Transport.NIO))
          .toList();

  /** Runs a cluster to the end of its plan, to its first finding, or until it is not wanted. */
  void run(Plan plan, Pace pace, Timeline timeline, Coverage coverage, BooleanSupplier wanted) {
    LogWatch.adoptThread(timeline);
    for (IoLoops host : loops) {
      host.all().forEach(loop -> loop.execute(() -> LogWatch.adoptThread(timeline)));
    }
    try (var world = new World(plan, loops, pace, timeline, coverage)) {
      try {
        var clients = new Clients(world, plan.seed());
        var operator = new Operator(world);
        pace.admit(() -> new Rest(world, clients, operator).reach(true));
        for (List<PlannedFault> faults : plan.rounds()) {
          if (wanted.getAsBoolean()) {
            pace.admit(
                () -> {
                  var round = new Round(world, clients, operator);
                  round.begin(faults);
                  round.finish(world.patience());
                  new Rest(world, clients, operator).reach(false);
                });
          }
        }
      } finally {
        timeline.end();
      }
    } catch (Patience.Ended _) {
      // The timeline has the finding.
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public void close() {
    loops.forEach(IoLoops::close);
  }
}
