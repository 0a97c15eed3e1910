package dev.craid.cli;

import dev.craid.cluster.FencePolicy;
import dev.craid.disk.fence.FenceAgent;
import dev.craid.error.Refusal;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** How a node makes sure that a lost peer cannot write. */
final class FenceOptions {
  private static final Duration AGENT_TIMEOUT = Duration.ofSeconds(60);

  enum Local {
    KILL,
    MANUAL,
    NONE
  }

  @Option(
      names = "--fence",
      paramLabel = "kill|manual|none",
      description =
          "kill ends a frozen node on this host. manual promises fence-ack, and so allows targets without reservations. Default: kill")
  Local local = Local.KILL;

  @Option(
      names = "--fence-agent",
      paramLabel = "PROGRAM",
      description = "A ClusterLabs-style agent, for peers that the disks cannot fence.")
  @Nullable Path agent;

  /** Plain strings, because picocli would repeat a malformed pair, which may be a password. */
  @Option(names = "--fence-option", paramLabel = "KEY=VALUE", description = "Passed to the agent.")
  List<String> options = new ArrayList<>();

  FencePolicy policy() throws Refusal {
    if (agent == null) {
      if (!options.isEmpty()) {
        throw Refusal.invalid("--fence-option goes with --fence-agent");
      }
      return policy(null);
    }
    var pairs = new HashMap<String, String>();
    for (String option : options) {
      String[] pair = option.split("=", 2);
      if (pair.length < 2) {
        throw Refusal.invalid("each --fence-option must be KEY=VALUE");
      }
      pairs.put(pair[0], pair[1]);
    }
    return policy(new FenceAgent(find(agent), pairs, AGENT_TIMEOUT));
  }

  private FencePolicy policy(@Nullable FenceAgent withAgent) {
    return new FencePolicy(local == Local.KILL, withAgent, local == Local.MANUAL);
  }

  /** A mistake must show now, not when a node is lost. */
  private static Path find(Path program) throws Refusal {
    String folders = program.getParent() == null ? System.getenv("PATH") + ":/usr/sbin:." : ".";
    return Stream.of(folders.split(":"))
        .map(folder -> Path.of(folder).resolve(program).toAbsolutePath())
        .filter(file -> Files.isRegularFile(file) && Files.isExecutable(file))
        .findFirst()
        .orElseThrow(
            () ->
                Refusal.invalid(
                    "--fence-agent " + program + " is not a program; check its path and mode"));
  }
}
