package dev.craid.tools.drill.observe;

import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.ListLocksRequest;
import dev.craid.tools.drill.cluster.DrillCluster;
import dev.craid.tools.drill.cluster.DrillNode;
import dev.craid.tools.drill.judge.Problem;
import dev.craid.tools.scratch.Child;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.lang.ProcessBuilder.Redirect;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;

/** Saves each running node's state, locks and threads beside the logs of a failed run. */
public final class Evidence {
  private static final Duration LIMIT = Duration.ofSeconds(3);
  private static final Duration DUMP_LIMIT = Duration.ofSeconds(15);

  private Evidence() {}

  public static void save(DrillCluster cluster) throws InterruptedException {
    boolean hung =
        cluster.findings.problems().stream().anyMatch(p -> p.kind() == Problem.Category.HANG);
    for (DrillNode node : cluster.nodes) {
      try {
        if (node.process.isRunning()) {
          if (hung) {
            saveThreads(node);
          }
          Path file = cluster.cluster.logDir().resolve(node.name + ".status");
          String status = "" + node.admin(LIMIT).getStatus(GetStatusRequest.getDefaultInstance());
          Files.writeString(file, status);
          Files.writeString(
              file, status + node.admin(LIMIT).listLocks(ListLocksRequest.getDefaultInstance()));
        }
      } catch (IOException | StatusRuntimeException e) {
        cluster.note("no full evidence from " + node.name + ": " + e.getMessage());
      }
    }
  }

  private static void saveThreads(DrillNode node) throws IOException, InterruptedException {
    Path jcmd = Path.of(System.getProperty("java.home"), "bin", "jcmd");
    if (Files.isExecutable(jcmd)) {
      String pid = Long.toString(node.process.process().pid());
      // Relative to the node's own directory.
      var builder =
          new ProcessBuilder(
                  jcmd.toString(), pid, "Thread.dump_to_file", "logs/" + node.name + ".threads")
              .redirectErrorStream(true)
              .redirectOutput(Redirect.DISCARD);
      var _ = Child.start("jcmd", builder).awaitExit(DUMP_LIMIT);
    }
  }
}
