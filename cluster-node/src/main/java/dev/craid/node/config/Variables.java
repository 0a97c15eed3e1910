package dev.craid.node.config;

import dev.craid.node.config.Setting.ValueType;
import dev.craid.support.error.Refusal;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.TreeSet;
import java.util.function.Consumer;

/** Settings from the environment: CRAID_NODE_SESSION_TIMEOUT sets session-timeout. */
public final class Variables {
  /** Not plain CRAID_, since CRAID_ADMIN and CRAID_TLS_DIR are meant for clients. */
  private static final String PREFIX = "CRAID_NODE_";

  private Variables() {}

  public static String nameOf(String key) {
    return PREFIX + key.toUpperCase(Locale.ROOT).replace('-', '_');
  }

  /** An empty variable counts as unset. One that names no key is reported, and ignored. */
  public static Map<String, Setting> read(
      Map<String, String> environment, Map<String, ValueType> keys, Consumer<String> warn)
      throws Refusal {
    var settings = new HashMap<String, Setting>();
    for (String variable : new TreeSet<>(environment.keySet())) {
      String value = environment.getOrDefault(variable, "").strip();
      if (!variable.startsWith(PREFIX) || value.isEmpty()) {
        continue;
      }
      String key = Spelling.nearest(variable.substring(PREFIX.length()), keys.keySet());
      if (nameOf(key).equals(variable)) {
        ValueType kind = Objects.requireNonNull(keys.get(key));
        settings.put(key, new Setting(values(variable, value, kind), variable));
      } else {
        warn.accept("%s is ignored; the nearest setting is %s".formatted(variable, nameOf(key)));
      }
    }
    return settings;
  }

  private static List<String> values(String variable, String value, ValueType kind) throws Refusal {
    return switch (kind) {
      case DEVICES, PAIRS -> List.of(value.split("\\s+"));
      case SWITCH ->
          switch (value.toLowerCase(Locale.ROOT)) {
            case "true", "yes", "on", "1" -> List.of("true");
            case "false", "no", "off", "0" -> List.of("false");
            default -> throw Refusal.invalid(variable + " must be true or false");
          };
      case TEXT, PATH, PROGRAM, SERVERS -> List.of(value);
    };
  }
}
