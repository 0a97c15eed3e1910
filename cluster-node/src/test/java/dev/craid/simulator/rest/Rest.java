package dev.craid.simulator.rest;

import dev.craid.array.engine.ActiveArray;
import dev.craid.simulator.clients.Clients;
import dev.craid.simulator.clients.Connection;
import dev.craid.simulator.disks.Medium;
import dev.craid.simulator.faults.Operator;
import dev.craid.simulator.judge.Copies;
import dev.craid.simulator.judge.Patience;
import dev.craid.simulator.judge.Shape;
import dev.craid.simulator.judge.Stamps;
import dev.craid.simulator.nodes.Host;
import dev.craid.simulator.nodes.World;
import dev.craid.simulator.report.RecoveryPath;
import dev.craid.support.volume.Request;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * Brings a cluster to rest, and inspects it: every node reads all of the array, lost blocks are
 * rewritten, and the disks are compared. An inspection that the cluster disturbs starts again.
 */
public final class Rest {
  /** The cluster is not at rest after all. */
  private static final class Disturbed extends Exception {
    private static final long serialVersionUID = 1;

    Disturbed(String why) {
      super(why, null, false, false);
    }
  }

  private static final int POLL_MILLIS = 20;

  private static final int LOST_RUN_SECTORS = 8;

  private final World world;
  private final Clients clients;
  private final Caretaker caretaker;
  private final Patience patience;

  public Rest(World world, Clients clients, Operator operator) {
    this.world = world;
    this.clients = clients;
    caretaker = new Caretaker(world, operator);
    patience = world.patience();
  }

  /** A new array is first written all over. */
  public void reach(boolean isNew) {
    while (true) {
      try {
        List<Object> before = requireRest();
        clients.forgetClosed();
        if (isNew) {
          require(send(world.hosts.getFirst(), Request.Kind.WRITE, 0, world.history.sectors()));
        }
        inspect(before);
        world.timeline.note("the cluster is at rest");
        return;
      } catch (Disturbed e) {
        patience.await(POLL_MILLIS, e::getMessage);
      }
    }
  }

  /** Returns what stays the same for as long as the rest does. */
  private List<Object> requireRest() throws Disturbed {
    Optional<String> amiss = caretaker.tend().or(clients::waiting);
    if (amiss.isPresent()) {
      throw new Disturbed(amiss.get());
    }
    return engines()
        .<Object>map(engine -> List.of(engine, engine.view().roster().events()))
        .toList();
  }

  private void inspect(List<Object> before) throws Disturbed {
    var contents = new ArrayList<byte[]>();
    for (Host host : world.hosts) {
      contents.add(readAll(host));
    }
    require(send(world.hosts.getLast(), Request.Kind.FLUSH, 0, 0));
    Shape shape;
    try {
      shape = Shape.of(members());
    } catch (IOException e) {
      throw new Disturbed(e.getMessage());
    }
    Optional<String> difference = Copies.difference(shape, contents.getFirst());
    if (!requireRest().equals(before)) {
      throw new Disturbed("the array keeps changing");
    }
    difference.ifPresent(text -> world.timeline.find("unequal copies", text + "; " + world.damage));
    if (contents.stream().anyMatch(other -> !Arrays.equals(other, contents.getFirst()))) {
      world.timeline.find("reads disagree", "the nodes read different data at rest");
    }
    patience.spend(0, () -> "the inspection does not end");
    world.disks.all().forEach(Medium::mendAll);
    world.history.restart(contents.getFirst());
    world.damage.reset(shape, world.disks.all());
  }

  private Stream<ActiveArray> engines() {
    return world.processes().stream().flatMap(process -> process.engine().stream());
  }

  private List<Medium> members() throws Disturbed {
    ActiveArray engine =
        engines().findFirst().orElseThrow(() -> new Disturbed("no node runs the array"));
    return engine.view().roster().members().stream()
        .flatMap(member -> world.disks.withUuid(member.uuid()).stream())
        .toList();
  }

  /** The judge has allowed each error and each garbled sector, and a write must mend them. */
  private byte[] readAll(Host host) throws Disturbed {
    int sectors = world.history.sectors();
    var content = new byte[sectors * Medium.SECTOR];
    var lost = new BitSet();
    read(host, 0, sectors, content, lost);
    IntStream.range(0, sectors)
        .filter(sector -> Stamps.isGarbage(content, sector))
        .forEach(lost::set);
    if (lost.isEmpty()) {
      return content;
    }
    world.timeline.note("the client rewrites sectors " + lost);
    for (int first = lost.nextSetBit(0); first >= 0; ) {
      int end = lost.nextClearBit(first);
      if (send(host, Request.Kind.WRITE, first, end - first).isPresent()) {
        world.coverage.reached(RecoveryPath.LOST_BLOCK_REWRITTEN);
      }
      first = lost.nextSetBit(end);
    }
    patience.charge(Patience.BOUND.dividedBy(20));
    throw new Disturbed("a write does not mend sectors " + lost + "; " + world.damage);
  }

  private void read(Host host, int first, int sectors, byte[] content, BitSet lost)
      throws Disturbed {
    Optional<byte[]> data = send(host, Request.Kind.READ, first, sectors);
    if (data.isPresent()) {
      System.arraycopy(data.get(), 0, content, first * Medium.SECTOR, data.get().length);
    } else if (sectors <= LOST_RUN_SECTORS) {
      lost.set(first, first + sectors);
    } else {
      read(host, first, sectors / 2, content, lost);
      read(host, first + sectors / 2, sectors - sectors / 2, content, lost);
    }
  }

  private Optional<byte[]> send(Host host, Request.Kind kind, int first, int sectors)
      throws Disturbed {
    Connection connection =
        clients.connection(host, 0).orElseThrow(() -> new Disturbed(host + " exports nothing"));
    var answer = connection.send(kind, first, sectors, false);
    while (answer.copy().completeOnTimeout(null, POLL_MILLIS, TimeUnit.MILLISECONDS).join()
        == null) {
      patience.spend(POLL_MILLIS, () -> clients.waiting().orElse(host + " does not answer"));
      var _ = caretaker.tend();
    }
    if (!connection.isUsable()) {
      throw new Disturbed(host + " keeps closing its connections");
    }
    return answer.join().data();
  }

  private static void require(Optional<byte[]> answer) throws Disturbed {
    if (answer.isEmpty()) {
      throw new Disturbed("requests keep failing");
    }
  }
}
