package dev.craid.disk.fence;

import java.io.IOException;
import java.io.InputStream;
import java.io.InterruptedIOException;
import java.io.OutputStream;
import java.lang.ProcessBuilder.Redirect;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.regex.Pattern;
import javax.xml.stream.XMLStreamException;

/**
 * A ClusterLabs-style fence agent: a program that reads {@code key=value} lines and exits with 0
 * once the node is off.
 *
 * <p>The node's name is passed as {@code nodename}, and as {@code plug} unless the nodes have plugs
 * of their own. Whenever the agent gets its options, its output is dropped, since it may repeat a
 * password.
 */
public final class FenceAgent {
  private static final Pattern KEY = Pattern.compile("[A-Za-z0-9_][A-Za-z0-9_.-]*");

  /** Others, such as status and monitor, exit with 0 while the node still runs. */
  private static final Set<String> FENCING_ACTIONS = Set.of("off", "reboot");

  /** With one of these fixed, an agent would switch off one host for any node, and succeed. */
  private static final Set<String> VICTIM_KEYS =
      Set.of("plug", "port", "nodename", "uuid", "domain", "key", "blade", "fm");

  /** "option" is the old name of the action. The rest make an agent do nothing, and succeed. */
  private static final Set<String> ACTION_KEYS =
      Set.of("action", "option", "help", "version", "record_only");

  private static final int MAX_METADATA_BYTES = 1 << 20;

  private final Path program;
  private final Map<String, String> options;
  private final Map<String, String> plugs;
  private final Duration timeout;

  /** For an agent that knows each node by its name. */
  public FenceAgent(Path program, Map<String, String> options, Duration timeout) {
    this(program, options, Map.of(), timeout);
  }

  /**
   * Throws IllegalArgumentException, with one line, for options that cannot be passed safely.
   *
   * @param plugs by node name. If there are any, a node without one is never fenced.
   */
  public FenceAgent(
      Path program, Map<String, String> options, Map<String, String> plugs, Duration timeout) {
    options.forEach(FenceAgent::requireValid);
    if (plugs.values().stream().anyMatch(plug -> plug.isBlank() || !isOneLine(plug))) {
      throw new IllegalArgumentException("a fence plug cannot be empty or hold control characters");
    }
    if (!FENCING_ACTIONS.contains(options.getOrDefault("action", "off"))) {
      throw new IllegalArgumentException("a fence agent's action must be off or reboot");
    }
    if (!timeout.isPositive()) {
      throw new IllegalArgumentException("a fence agent's timeout must be above zero");
    }
    this.program = program;
    this.options = Map.copyOf(options);
    this.plugs = Map.copyOf(plugs);
    this.timeout = timeout;
  }

  /** Returns only if the agent reports that the node is fenced. */
  public void fence(String nodeName) throws IOException {
    act(options.getOrDefault("action", "off"), nodeName, "for node " + nodeName);
  }

  /**
   * Asks the agent whether each node must {@link #unfence} itself when it starts. Until then, "off"
   * of an agent like fence_scsi finds no key to remove, and succeeds. An agent without metadata
   * needs nothing.
   */
  public boolean needsUnfencing() throws IOException {
    Path output = Files.createTempFile("craid-agent-", ".xml");
    try {
      // Said both ways, so that no agent falls back on its default action.
      var command = new ProcessBuilder(program.toString(), "-o", "metadata");
      var _ = run(command.redirectOutput(output.toFile()), "action=metadata\n", "for its metadata");
      try (InputStream stream = Files.newInputStream(output)) {
        return AgentMetadata.asksForOn(stream.readNBytes(MAX_METADATA_BYTES));
      } catch (XMLStreamException _) {
        throw failure("printed broken XML", "for its metadata");
      }
    } finally {
      Files.deleteIfExists(output);
    }
  }

  /** Gives this host its access back, and with it any fenced process that still runs here. */
  public void unfence(String ownNodeName) throws IOException {
    act("on", ownNodeName, "for action=on of node " + ownNodeName);
  }

  @Override
  public String toString() {
    return program.toString();
  }

  private void act(String action, String nodeName, String purpose) throws IOException {
    var command = new ProcessBuilder(program.toString()).redirectOutput(Redirect.DISCARD);
    int status = run(command, input(action, nodeName), purpose);
    if (status != 0) {
      throw failure("exited with status " + status, purpose);
    }
  }

  /** Returns the exit status. */
  private int run(ProcessBuilder command, String input, String purpose) throws IOException {
    Process agent = start(command);
    try {
      // An agent that never reads must not hold us past the timeout.
      Thread.startVirtualThread(() -> feed(agent, input));
      if (!agent.waitFor(timeout)) {
        throw failure("did not finish in " + timeout.toMillis() + " ms", purpose);
      }
      return agent.exitValue();
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("interrupted while the fence agent ran " + purpose);
    } finally {
      killWithChildren(agent);
    }
  }

  private String input(String action, String nodeName) throws IOException {
    if (nodeName.isBlank() || !isOneLine(nodeName)) {
      throw new IOException("cannot fence a node whose name is empty or has control characters");
    }
    var all = new TreeMap<>(options);
    all.put("action", action);
    all.put("nodename", nodeName);
    String plug = plugs.isEmpty() ? nodeName : plugs.get(nodeName);
    if (plug == null) {
      throw new IOException(
          "node %s has no plug; add --fence-plug %s=PLUG".formatted(nodeName, nodeName));
    }
    all.put("plug", plug);
    var text = new StringBuilder();
    all.forEach((key, value) -> text.append(key).append('=').append(value).append('\n'));
    return text.toString();
  }

  private Process start(ProcessBuilder command) throws IOException {
    try {
      return command.redirectError(Redirect.DISCARD).start();
    } catch (IOException e) {
      throw new IOException(
          "cannot run fence agent " + program + "; check that it exists and is executable", e);
    }
  }

  private static void feed(Process agent, String input) {
    try (OutputStream stream = agent.getOutputStream()) {
      stream.write(input.getBytes(StandardCharsets.UTF_8));
    } catch (IOException ignored) {
      // It ended without reading. Its exit status decides.
    }
  }

  /** A child left behind could switch the node off long after it has rejoined. */
  private static void killWithChildren(Process agent) {
    if (agent.isAlive()) {
      List<ProcessHandle> children = agent.descendants().toList();
      agent.toHandle().destroyForcibly();
      children.forEach(ProcessHandle::destroyForcibly);
    }
  }

  private IOException failure(String cause, String purpose) {
    return new IOException(
        "fence agent %s %s %s; run it by hand to see why".formatted(program, cause, purpose));
  }

  private static void requireValid(String key, String value) {
    if (!KEY.matcher(key).matches()) {
      throw new IllegalArgumentException(
          "a fence option's name may hold only letters, digits, '_', '.' and '-'");
    }
    // Agents differ in whether case matters, and take '-' for '_'.
    String name = key.toLowerCase(Locale.ROOT).replace('-', '_');
    if (ACTION_KEYS.contains(name) && !key.equals("action")) {
      throw new IllegalArgumentException(
          "fence option %s would override the action; use action=off or action=reboot"
              .formatted(key));
    }
    if (VICTIM_KEYS.contains(name)) {
      throw new IllegalArgumentException(
          "fence option %s would switch off the same host for every node; use --fence-plug NODE=PLUG"
              .formatted(key));
    }
    if (!isOneLine(value)) {
      throw new IllegalArgumentException(
          "fence option " + key + " holds a newline or another control character; remove it");
    }
  }

  private static boolean isOneLine(String text) {
    return text.chars().noneMatch(Character::isISOControl);
  }
}
