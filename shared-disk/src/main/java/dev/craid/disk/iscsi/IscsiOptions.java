package dev.craid.disk.iscsi;

import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * How to talk to iSCSI targets.
 *
 * @param initiatorName the name to log in by, where there is no preferred name that is admitted
 * @param chap what proves this initiator to the target
 * @param targetChap what the target must prove in return
 * @param digests whether header and data digests are required
 * @param timeout the silence after which a connection counts as lost; a command gets twice as long
 * @param reconnectLimit how long requests wait for a lost connection before they fail
 * @param writeBack whether a write without FUA may complete from the target's volatile cache
 * @param preferredName the name to try first; see {@link #forNode}
 * @param trustedTargets the names of targets that the operator has found to fence
 */
public record IscsiOptions(
    String initiatorName,
    @Nullable Chap chap,
    @Nullable Chap targetChap,
    boolean digests,
    Duration timeout,
    Duration reconnectLimit,
    boolean writeBack,
    @Nullable String preferredName,
    Set<String> trustedTargets) {
  private static final String SHARED_NAME = "iqn.2026-01.dev.craid:node";

  public static final IscsiOptions DEFAULTS =
      new IscsiOptions(
          SHARED_NAME, null, null, false, Duration.ofSeconds(5), Duration.ofSeconds(15), false);

  private static final String PREFIX = "CRAID_ISCSI_";
  private static final int MAX_SECRET_BYTES = 255;
  private static final int MAX_NODE_CHARACTERS = 128;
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
        initiatorName.matches(IscsiAddress.NAME)
            && (preferredName == null || preferredName.matches(IscsiAddress.NAME)),
        "the iSCSI initiator name must be like " + SHARED_NAME);
    trustedTargets = Set.copyOf(trustedTargets);
    require(
        trustedTargets.stream().allMatch(name -> name.matches(IscsiAddress.NAME)),
        "the trusted iSCSI targets must be names like iqn.2026-01.com.example:box, with commas between");
    require(timeout.toMillis() >= 100, "the iSCSI timeout must be at least 100ms");
    require(reconnectLimit.isPositive(), "the iSCSI reconnect limit must be positive");
    if (targetChap != null) {
      require(
          chap != null && !chap.secret().equals(targetChap.secret()),
          "mutual CHAP needs a user and a different secret for each direction");
    }
  }

  /** With one initiator name, and no trusted target. */
  public IscsiOptions(
      String initiatorName,
      @Nullable Chap chap,
      @Nullable Chap targetChap,
      boolean digests,
      Duration timeout,
      Duration reconnectLimit,
      boolean writeBack) {
    this(
        initiatorName,
        chap,
        targetChap,
        digests,
        timeout,
        reconnectLimit,
        writeBack,
        null,
        Set.of());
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
          readFlag(variables, PREFIX + "WRITE_BACK"),
          variables.get(PREFIX + "INITIATOR_NAME"),
          readNames(variables.getOrDefault(PREFIX + "TRUSTED_TARGETS", "")));
    } catch (IllegalArgumentException e) {
      throw new IOException(e.getMessage(), e);
    }
  }

  /**
   * Unless a name was chosen, prefers one of the node's own to the default that all nodes share.
   * Different nodes' names always give different initiator names.
   */
  public IscsiOptions forNode(String node) {
    if (preferredName != null || !initiatorName.equals(SHARED_NAME)) {
      return this;
    }
    String plain = node.toLowerCase(Locale.ROOT).replaceAll("[^a-z0-9.-]", "-");
    plain = plain.substring(0, Math.min(plain.length(), MAX_NODE_CHARACTERS));
    if (!plain.equals(node)) {
      UUID digest = UUID.nameUUIDFromBytes(node.getBytes(StandardCharsets.UTF_8));
      plain += ":%016x".formatted(digest.getLeastSignificantBits());
    }
    return withNames(SHARED_NAME + "." + plain, SHARED_NAME);
  }

  /** With this name, and no other. */
  public IscsiOptions withInitiatorName(String name) {
    return withNames(name, name);
  }

  /** The names to log in by, in the order in which they are tried. */
  public List<String> initiatorNames() {
    return preferredName == null || preferredName.equals(initiatorName)
        ? List.of(initiatorName)
        : List.of(preferredName, initiatorName);
  }

  private IscsiOptions withNames(String first, String last) {
    return new IscsiOptions(
        last, chap, targetChap, digests, timeout, reconnectLimit, writeBack, first, trustedTargets);
  }

  public IscsiOptions withChap(@Nullable Chap ours, @Nullable Chap targets) {
    return new IscsiOptions(
        initiatorName,
        ours,
        targets,
        digests,
        timeout,
        reconnectLimit,
        writeBack,
        preferredName,
        trustedTargets);
  }

  public IscsiOptions withDigests(boolean required) {
    return new IscsiOptions(
        initiatorName,
        chap,
        targetChap,
        required,
        timeout,
        reconnectLimit,
        writeBack,
        preferredName,
        trustedTargets);
  }

  public IscsiOptions withTimes(Duration newTimeout, Duration newReconnectLimit) {
    return new IscsiOptions(
        initiatorName,
        chap,
        targetChap,
        digests,
        newTimeout,
        newReconnectLimit,
        writeBack,
        preferredName,
        trustedTargets);
  }

  public IscsiOptions withWriteBack(boolean allowed) {
    return new IscsiOptions(
        initiatorName,
        chap,
        targetChap,
        digests,
        timeout,
        reconnectLimit,
        allowed,
        preferredName,
        trustedTargets);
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

  private static Set<String> readNames(String list) {
    return list.isBlank() ? Set.of() : Set.copyOf(List.of(list.strip().split("\\s*,\\s*")));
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
