package dev.craid.disk.iscsi;

import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Map;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * How to talk to iSCSI targets.
 *
 * @param chap what proves this initiator to the target
 * @param targetChap what the target must prove in return
 * @param digests whether header and data digests are required
 * @param timeout the silence after which a connection counts as lost; a command gets twice as long
 * @param reconnectLimit how long requests wait for a lost connection before they fail
 * @param writeBack whether a write without FUA may complete from the target's volatile cache
 */
public record IscsiOptions(
    String initiatorName,
    @Nullable Chap chap,
    @Nullable Chap targetChap,
    boolean digests,
    Duration timeout,
    Duration reconnectLimit,
    boolean writeBack) {
  public static final IscsiOptions DEFAULTS =
      new IscsiOptions(
          "iqn.2026-01.dev.craid:node",
          null,
          null,
          false,
          Duration.ofSeconds(5),
          Duration.ofSeconds(15),
          false);

  private static final String PREFIX = "CRAID_ISCSI_";
  private static final int MAX_SECRET_BYTES = 255;
  private static final Pattern TIME = Pattern.compile("([1-9][0-9]{0,5})(ms|s)");

  /** A CHAP name and its secret. */
  public record Chap(String user, String secret) {
    public Chap {
      require(user.matches("\\P{Cntrl}{1,255}"), "a CHAP user must be 1 to 255 characters");
      require(
          !secret.isEmpty() && secret.length() <= MAX_SECRET_BYTES,
          "a CHAP secret must be 1 to 255 characters");
    }

    @Override
    public String toString() {
      return user;
    }
  }

  public IscsiOptions {
    require(
        initiatorName.matches(IscsiAddress.NAME),
        "the iSCSI initiator name must be like iqn.2026-01.dev.craid:node");
    require(timeout.toMillis() >= 100, "the iSCSI timeout must be at least 100ms");
    require(reconnectLimit.isPositive(), "the iSCSI reconnect limit must be positive");
    if (targetChap != null) {
      require(
          chap != null && !chap.secret().equals(targetChap.secret()),
          "mutual CHAP needs a user and a different secret for each direction");
    }
  }

  /** The settings in this process's CRAID_ISCSI_* variables. */
  public static IscsiOptions fromEnvironment() throws IOException {
    return from(System.getenv());
  }

  public static IscsiOptions from(Map<String, String> variables) throws IOException {
    try {
      return new IscsiOptions(
          variables.getOrDefault(PREFIX + "INITIATOR_NAME", DEFAULTS.initiatorName),
          readChap(variables, PREFIX + "CHAP_"),
          readChap(variables, PREFIX + "TARGET_CHAP_"),
          readFlag(variables, PREFIX + "DIGESTS"),
          readTime(variables, PREFIX + "TIMEOUT", DEFAULTS.timeout),
          readTime(variables, PREFIX + "RECONNECT_LIMIT", DEFAULTS.reconnectLimit),
          readFlag(variables, PREFIX + "WRITE_BACK"));
    } catch (IllegalArgumentException e) {
      throw new IOException(e.getMessage(), e);
    }
  }

  public IscsiOptions withChap(@Nullable Chap ours, @Nullable Chap targets) {
    return new IscsiOptions(
        initiatorName, ours, targets, digests, timeout, reconnectLimit, writeBack);
  }

  public IscsiOptions withDigests(boolean required) {
    return new IscsiOptions(
        initiatorName, chap, targetChap, required, timeout, reconnectLimit, writeBack);
  }

  public IscsiOptions withTimes(Duration newTimeout, Duration newReconnectLimit) {
    return new IscsiOptions(
        initiatorName, chap, targetChap, digests, newTimeout, newReconnectLimit, writeBack);
  }

  public IscsiOptions withWriteBack(boolean allowed) {
    return new IscsiOptions(
        initiatorName, chap, targetChap, digests, timeout, reconnectLimit, allowed);
  }

  private static @Nullable Chap readChap(Map<String, String> variables, String prefix)
      throws IOException {
    String user = variables.get(prefix + "USER");
    String secret = variables.get(prefix + "SECRET");
    String file = variables.get(prefix + "SECRET_FILE");
    if (user == null && secret == null && file == null) {
      return null;
    }
    if (user != null && secret != null && file == null) {
      return new Chap(user, secret);
    }
    if (user == null || file == null || secret != null) {
      throw new IOException(
          "set " + prefix + "USER and one of " + prefix + "SECRET and " + prefix + "SECRET_FILE");
    }
    try (InputStream in = Files.newInputStream(Path.of(file))) {
      String text = new String(in.readNBytes(MAX_SECRET_BYTES * 8), StandardCharsets.UTF_8);
      return new Chap(user, text.replaceFirst("\r?\n\\z", ""));
    } catch (IOException e) {
      // The value is left out, in case it is the secret in the wrong variable.
      throw new IOException("cannot read the file that " + prefix + "SECRET_FILE names");
    }
  }

  private static boolean readFlag(Map<String, String> variables, String name) {
    String value = variables.getOrDefault(name, "false");
    require(value.matches("true|false"), name + " must be true or false");
    return value.equals("true");
  }

  private static Duration readTime(Map<String, String> variables, String name, Duration usual) {
    String value = variables.get(name);
    if (value == null) {
      return usual;
    }
    var parts = TIME.matcher(value);
    require(parts.matches(), name + " must be a time such as 15s or 500ms, above 0");
    long count = Long.parseLong(parts.group(1));
    return parts.group(2).equals("s") ? Duration.ofSeconds(count) : Duration.ofMillis(count);
  }

  private static void require(boolean condition, String otherwise) {
    if (!condition) {
      throw new IllegalArgumentException(otherwise);
    }
  }
}
