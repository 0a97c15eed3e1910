package dev.craid.cli.server;

import dev.craid.cli.output.Errors;
import dev.craid.node.Listeners;
import dev.craid.node.config.ConfigFile;
import dev.craid.node.config.Setting;
import dev.craid.node.config.Setting.ValueType;
import dev.craid.node.config.Variables;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;
import picocli.CommandLine.ParameterException;

/**
 * A node's settings: the file's, under the environment's, under the flags. Every option of the
 * command is a key, and goes through that option's own conversion.
 */
final class NodeLayers {
  private static final String DEVICES = "devices";
  private static final String FLAG = "the command line";
  private static final String OLDER_TLS_VARIABLE = "CRAID_ZOOKEEPER_TLS_DIR";
  private static final Set<String> NO_KEYS = Set.of("help", "version", "config", "check-config");

  private final CommandSpec spec;
  private final Map<String, ArgSpec> options = new LinkedHashMap<>();
  private final Map<String, ValueType> kinds = new HashMap<>();
  private final Map<String, Setting> settings = new HashMap<>();

  NodeLayers(CommandSpec spec) {
    this.spec = spec;
    options.put(DEVICES, spec.positionalParameters().getFirst());
    for (OptionSpec option : spec.options()) {
      String key = option.longestName().substring(2);
      if (!NO_KEYS.contains(key)) {
        options.put(key, option);
      }
    }
    options.forEach((key, option) -> kinds.put(key, kind(key, option)));
  }

  /** Sets the command's fields from all the layers. */
  void apply(@Nullable Path file, Map<String, String> environment) throws IOException {
    CommandLine line = spec.commandLine();
    var variables = new HashMap<>(environment);
    String named = Objects.requireNonNullElse(variables.remove(Variables.nameOf("config")), "");
    Path config = file != null || named.isEmpty() ? file : Path.of(named);
    if (config != null) {
      settings.putAll(ConfigFile.read(config, kinds));
    }
    String tlsDir = variables.getOrDefault(OLDER_TLS_VARIABLE, "");
    if (!tlsDir.isEmpty()) {
      settings.put("zookeeper-tls-dir", new Setting(List.of(tlsDir), OLDER_TLS_VARIABLE));
    }
    settings.putAll(Variables.read(variables, kinds, warning -> Errors.print(line, warning)));
    List<ArgSpec> given = line.getParseResult().matchedArgs();
    options.forEach(
        (key, option) -> {
          if (given.contains(option)) {
            List<String> values =
                kinds.get(key) == ValueType.SWITCH
                    ? List.of(String.valueOf(option.<Boolean>getValue()))
                    : List.copyOf(option.originalStringValues());
            settings.put(key, new Setting(values, FLAG));
          }
        });
    parse(line);
  }

  /** The effective settings as TOML, each with its origin. */
  List<String> describe() {
    var lines = new ArrayList<String>();
    options.forEach(
        (key, option) -> {
          Object value = option.getValue();
          Setting setting = settings.get(key);
          lines.add(
              value == null
                  ? "# " + key + " is not set" + fallback(key)
                  : "%s = %s  # %s"
                      .formatted(
                          key, toml(key, value), setting == null ? "default" : setting.origin()));
        });
    return lines;
  }

  private static String fallback(String key) {
    String variable = "CRAID_" + key.toUpperCase(Locale.ROOT).replace('-', '_');
    return key.startsWith("iscsi-") && System.getenv(variable) != null
        ? ", so " + variable + " applies"
        : "";
  }

  private void parse(CommandLine line) throws Refusal {
    var arguments = new ArrayList<String>();
    settings.forEach(
        (key, setting) -> {
          if (!key.equals(DEVICES)) {
            setting.values().forEach(value -> arguments.add("--" + key + "=" + value));
          }
        });
    arguments.add("--");
    arguments.addAll(settings.getOrDefault(DEVICES, new Setting(List.of(), FLAG)).values());
    try {
      var _ = line.parseArgs(arguments.toArray(String[]::new));
    } catch (ParameterException e) {
      if (e.getArgSpec() instanceof OptionSpec option) {
        String key = option.longestName().substring(2);
        throw Refusal.invalid(
            "%s: %s: %s"
                .formatted(
                    Objects.requireNonNull(settings.get(key)).origin(),
                    key,
                    String.valueOf(e.getMessage()).replaceFirst("^Invalid value for .*?': ", "")));
      }
      throw e;
    }
  }

  private static ValueType kind(String key, ArgSpec option) {
    return switch (key) {
      case DEVICES -> ValueType.DEVICES;
      case "zookeeper" -> ValueType.SERVERS;
      case "fence-agent" -> ValueType.PROGRAM;
      case "fence-option", "fence-plug" -> ValueType.PAIRS;
      default -> {
        if (option.type() == Path.class) {
          yield ValueType.PATH;
        }
        yield option.typeInfo().isBoolean() ? ValueType.SWITCH : ValueType.TEXT;
      }
    };
  }

  private static String toml(String key, Object value) {
    return switch (value) {
      case Boolean _, Integer _ -> value.toString();
      case Long bytes -> ConfigFile.quote(bytes % 1024 == 0 ? bytes / 1024 + "K" : bytes + "B");
      case Duration time ->
          ConfigFile.quote(
              time.toMillisPart() == 0 ? time.toSeconds() + "s" : time.toMillis() + "ms");
      case InetSocketAddress address -> ConfigFile.quote(Listeners.text(address));
      case Enum<?> constant -> ConfigFile.quote(constant.name().toLowerCase(Locale.ROOT));
      case List<?> devices when key.equals(DEVICES) ->
          devices.stream()
              .map(device -> ConfigFile.quote(String.valueOf(device)))
              .collect(Collectors.joining(", ", "[", "]"));
      case List<?> pairs ->
          pairs.stream()
              .map(pair -> String.valueOf(pair).split("=", 2))
              .map(
                  pair ->
                      ConfigFile.quote(pair[0])
                          + " = "
                          + ConfigFile.quote(key.equals("fence-option") ? "(hidden)" : pair[1]))
              .collect(Collectors.joining(", ", "{", "}"));
      default -> ConfigFile.quote(value.toString());
    };
  }
}
