package dev.craid.cli.server;

import dev.craid.disk.iscsi.IscsiOptions;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** A node's iSCSI settings. Each overrides the CRAID_ISCSI_ variable of its name. */
final class IscsiFlags {
  @Option(
      names = "--iscsi-initiator-name",
      paramLabel = "IQN",
      description = "Default: iqn.2026-01.dev.craid:node.NAME, with this node's name")
  @Nullable String initiatorName;

  @Option(
      names = "--iscsi-chap-user",
      paramLabel = "USER",
      description = "Proves this node to the targets.")
  @Nullable String chapUser;

  @Option(
      names = "--iscsi-chap-secret-file",
      paramLabel = "FILE",
      description = "Holds that user's secret.")
  @Nullable Path chapSecretFile;

  @Option(
      names = "--iscsi-target-chap-user",
      paramLabel = "USER",
      description = "The targets must prove themselves as this user.")
  @Nullable String targetChapUser;

  @Option(
      names = "--iscsi-target-chap-secret-file",
      paramLabel = "FILE",
      description = "Holds that user's secret.")
  @Nullable Path targetChapSecretFile;

  @Option(names = "--iscsi-digests", description = "Requires CRC32C on headers and data.")
  @Nullable Boolean digests;

  @Option(
      names = "--iscsi-timeout",
      paramLabel = "TIME",
      description = "The silence that counts as a lost connection. Default: 5s")
  @Nullable Duration timeout;

  @Option(
      names = "--iscsi-reconnect-limit",
      paramLabel = "TIME",
      description = "How long requests then wait. Default: 15s")
  @Nullable Duration reconnectLimit;

  @Option(
      names = "--iscsi-write-back",
      description = "Lets writes complete from the targets' volatile caches.")
  @Nullable Boolean writeBack;

  @Option(
      names = "--iscsi-trusted-targets",
      paramLabel = "IQN,...",
      description = "Targets other than LIO and tgt that have passed craid check-target.")
  @Nullable String trustedTargets;

  /** Null if none is given: the variables are then read only when an iSCSI member is opened. */
  @Nullable IscsiOptions over(Map<String, String> environment) throws IOException {
    var given = new HashMap<String, String>();
    put(given, "INITIATOR_NAME", initiatorName);
    put(given, "CHAP_USER", chapUser);
    put(given, "CHAP_SECRET_FILE", chapSecretFile);
    put(given, "TARGET_CHAP_USER", targetChapUser);
    put(given, "TARGET_CHAP_SECRET_FILE", targetChapSecretFile);
    put(given, "DIGESTS", digests);
    put(given, "TIMEOUT", timeout);
    put(given, "RECONNECT_LIMIT", reconnectLimit);
    put(given, "WRITE_BACK", writeBack);
    put(given, "TRUSTED_TARGETS", trustedTargets);
    var variables = new HashMap<>(environment);
    variables.keySet().removeIf(name -> given.containsKey(name + "_FILE"));
    variables.putAll(given);
    try {
      return given.isEmpty() ? null : IscsiOptions.from(variables);
    } catch (IOException e) {
      // In the words of the keys, since those are what was set.
      throw Refusal.invalid(
          Pattern.compile("one of \\w+ and (\\w+)|CRAID_ISCSI_\\w+")
              .matcher(String.valueOf(e.getMessage()))
              .replaceAll(
                  name ->
                      Objects.requireNonNullElse(name.group(1), name.group())
                          .substring("CRAID_".length())
                          .toLowerCase(Locale.ROOT)
                          .replace('_', '-')));
    }
  }

  private static void put(Map<String, String> variables, String name, @Nullable Object value) {
    if (value instanceof Duration time) {
      variables.put(
          "CRAID_ISCSI_" + name,
          time.toMillisPart() == 0 ? time.toSeconds() + "s" : time.toMillis() + "ms");
    } else if (value != null) {
      variables.put("CRAID_ISCSI_" + name, value.toString());
    }
  }
}
