package dev.craid.it;

import dev.craid.cluster.DlmCluster;
import dev.craid.cluster.membership.Incarnation;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.protocol.Message;
import dev.craid.lock.LockClient;
import dev.craid.lock.ZooKeeperSettings;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.support.events.EventLog;
import dev.craid.support.task.Job;
import dev.craid.support.time.Clock;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/**
 * One broadcast, among sessions in this JVM, beside one write to the same ZooKeeper, which syncs.
 */
@Timeout(3600)
class BroadcastBench {
  private static final int WARM_UP = 600;
  private static final int PER_ROUND = 20;

  @RegisterExtension final Cluster cluster = new Cluster();
  private final UUID array = UUID.randomUUID();
  private final List<LockClient> sessions = new ArrayList<>();
  private final List<DlmCluster> nodes = new ArrayList<>();

  @AfterEach
  void close() {
    sessions.forEach(LockClient::close);
  }

  @Test
  void broadcast() throws Exception {
    cluster.startZooKeeper();
    for (int count : List.of(3, 8, 16)) {
      while (nodes.size() < count) {
        join();
      }
      DlmCluster sender = nodes.getFirst();
      Job broadcast =
          () -> {
            try (var _ = sender.token()) {
              sender.broadcast(new Message.NoteUpdated());
            }
          };
      var _ = medianMillis(count == 3 ? WARM_UP : PER_ROUND, broadcast);
      var broadcasts = new ArrayList<Double>();
      var writes = new ArrayList<Double>();
      for (int round = 0; round < Fio.ROUNDS; round++) {
        broadcasts.add(medianMillis(PER_ROUND, broadcast));
        writes.add(medianMillis(PER_ROUND, () -> sender.writeNote(ArrayNote.getDefaultInstance())));
      }
      double millis = Figures.median(broadcasts);
      double write = Figures.median(writes);
      Figures.print(
          "broadcast among %d nodes | %.1f ms | one ZooKeeper write %.2f ms => %.1f times as long",
          count, millis, write, millis / write);
    }
  }

  private void join() throws Exception {
    String address = "127.0.0.1:" + cluster.zooKeeperAddress().getPort();
    sessions.add(
        LockClient.connect(ZooKeeperSettings.of(address, Duration.ofSeconds(5)), Cluster.PATIENCE));
    DlmCluster node =
        DlmCluster.join(
            sessions.getLast(),
            array,
            "node" + nodes.size(),
            Peer.newCard(false, List.of()),
            null,
            new Incarnation(Clock.SYSTEM),
            new EventLog(Clock.SYSTEM).source("bench"),
            new SimpleMeterRegistry());
    try (var _ = node.token()) {
      node.startReceiving((_, _, _) -> {});
    }
    nodes.add(node);
  }

  private static double medianMillis(int times, Job job) throws IOException {
    var millis = new ArrayList<Double>();
    while (millis.size() < times) {
      long startNanos = System.nanoTime();
      job.run();
      millis.add(Figures.secondsSince(startNanos) * 1000);
    }
    return Figures.median(millis);
  }
}
