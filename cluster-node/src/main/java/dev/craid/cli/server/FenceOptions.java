package dev.craid.cli.server;

import dev.craid.cli.value.Programs;
import dev.craid.cluster.fence.EndedBoots;
import dev.craid.cluster.fence.FencePolicy;
import dev.craid.disk.fence.FenceAgent;
import dev.craid.support.error.Refusal;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** How a node makes sure that a lost peer cannot write. */
final class FenceOptions {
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

  @Option(
      names = "--fence-plug",
      paramLabel = "NODE=PLUG",
      description = "What the agent calls a node; give one for every node. Default: its name")
  List<String> plugs = new ArrayList<>();

  @Option(
      names = "--fence-agent-timeout",
      paramLabel = "TIME",
      description = "How long one run of the agent may take. Default: 60s")
  Duration agentTimeout = Duration.ofSeconds(60);

  @Option(
      names = "--state-dir",
      paramLabel = "DIR",
      description =
          "On this host's own disk, for the log that proves a reboot. Default: /var/lib/craid for root")
  Path stateDir = defaultStateDir();

  FencePolicy policy(String nodeName) throws Refusal {
    return new FencePolicy(
        local == Local.KILL, agent(), local == Local.MANUAL, new EndedBoots(stateDir, nodeName));
  }

  private @Nullable FenceAgent agent() throws Refusal {
    if (agent == null) {
      if (!options.isEmpty() || !plugs.isEmpty()) {
        throw Refusal.invalid("--fence-option and --fence-plug go with --fence-agent");
      }
      return null;
    }
    return new FenceAgent(
        Programs.find("--fence-agent", agent),
        pairs(options, "each --fence-option must be KEY=VALUE, with a key of its own"),
        pairs(plugs, "each --fence-plug must be NODE=PLUG, for a node of its own"),
        agentTimeout);
  }

  /** systemd sets STATE_DIRECTORY, to a list. */
  private static Path defaultStateDir() {
    String given = System.getenv().getOrDefault("STATE_DIRECTORY", "").split(":", -1)[0];
    if (!given.isEmpty()) {
      return Path.of(given);
    }
    return "root".equals(System.getProperty("user.name"))
        ? Path.of("/var/lib/craid")
        : Path.of(System.getProperty("user.home"), ".local/state/craid");
  }

  private static Map<String, String> pairs(List<String> texts, String rule) throws Refusal {
    var pairs = new HashMap<String, String>();
    for (String text : texts) {
      String[] pair = text.split("=", 2);
      if (pair.length < 2 || pairs.put(pair[0], pair[1]) != null) {
        throw Refusal.invalid(rule);
      }
    }
    return pairs;
  }
}
