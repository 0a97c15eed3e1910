package dev.craid.node.config;

import dev.craid.node.config.Setting.ValueType;
import dev.craid.support.error.Refusal;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.tomlj.Toml;
import org.tomlj.TomlArray;
import org.tomlj.TomlParseError;
import org.tomlj.TomlParseResult;
import org.tomlj.TomlTable;

/** Settings from a TOML file. No message repeats a value, which may be a password. */
public final class ConfigFile {
  private static final Set<String> ARRAY_SETTINGS =
      Set.of("journal-mode", "stripe-cache", "scrub-every", "sync-speed-min");

  private final Path file;
  private final Map<String, ValueType> keys;

  private ConfigFile(Path file, Map<String, ValueType> keys) {
    this.file = file;
    this.keys = keys;
  }

  public static Map<String, Setting> read(Path file, Map<String, ValueType> keys)
      throws IOException {
    return new ConfigFile(file, keys).read();
  }

  /** A TOML string. */
  public static String quote(String text) {
    return "\"" + Toml.tomlEscape(text) + "\"";
  }

  private Map<String, Setting> read() throws IOException {
    String text = ConfigText.read(file);
    TomlParseResult toml = Toml.parse(text);
    if (toml.hasErrors()) {
      TomlParseError error = toml.errors().getFirst();
      throw Refusal.invalid(
          "%s, line %d, column %d: %s"
              .formatted(
                  file, error.position().line(), error.position().column(), cause(error, text)));
    }
    var settings = new HashMap<String, Setting>();
    for (String key : inOrder(toml)) {
      String origin = origin(toml, key);
      ValueType kind = keys.get(key);
      if (kind == null) {
        throw Refusal.invalid(
            "%s: there is no key '%s'; %s"
                .formatted(
                    origin,
                    key,
                    toml.isTable(List.of(key)) && !key.contains("fence")
                        ? "keys stand at the top, outside any [section]"
                        : ARRAY_SETTINGS.contains(key)
                            ? "that belongs to an array, and craid tune sets it"
                            : "the nearest is '" + Spelling.nearest(key, keys.keySet()) + "'"));
      }
      settings.put(
          key, new Setting(values(toml.get(List.of(key)), kind, origin + ": " + key), origin));
    }
    return settings;
  }

  /** The parser's own message would quote the text. */
  private static String cause(TomlParseError error, String text) {
    if (String.valueOf(error.getMessage()).contains("previously defined")) {
      return error.getMessage() + "; keep one";
    }
    String line = text.lines().skip(error.position().line() - 1L).findFirst().orElse("");
    return line.codePoints().anyMatch(c -> c != ' ' && Character.isSpaceChar(c))
        ? "this line has a no-break space or the like; type a plain space instead"
        : "this is not TOML; write key = \"value\", with text in straight quotes";
  }

  private List<String> values(@Nullable Object value, ValueType kind, String where) throws Refusal {
    return switch (kind) {
      case SWITCH -> {
        if (!(value instanceof Boolean)) {
          throw Refusal.invalid(where + " must be true or false, without quotes");
        }
        yield List.of(value.toString());
      }
      case TEXT -> List.of(text(value, where));
      case PATH -> List.of(path(text(value, where)));
      case PROGRAM -> {
        String program = text(value, where);
        yield List.of(program.contains("/") ? path(program) : program);
      }
      case SERVERS -> List.of(String.join(",", list(value, where)));
      case DEVICES -> devices(list(value, where), where);
      case PAIRS -> pairs(value, where);
    };
  }

  private List<String> devices(List<String> entries, String where) throws Refusal {
    boolean readsAsGlob = path(".").matches("(?s).*[*?\\[{\\\\].*");
    if (readsAsGlob && entries.stream().anyMatch(entry -> !path(entry).equals(entry))) {
      throw Refusal.invalid(
          where + " must be absolute here, since this directory's name would read as a glob");
    }
    return entries.stream().map(this::path).toList();
  }

  private List<String> pairs(@Nullable Object value, String where) throws Refusal {
    if (!(value instanceof TomlTable table)) {
      throw Refusal.invalid(where + " must be a table, as in { key = \"value\" }");
    }
    var pairs = new ArrayList<String>();
    for (String key : inOrder(table)) {
      String origin = origin(table, key);
      // All that follows a [table] line belongs to it, and a setting there would go unnoticed.
      if (keys.containsKey(key)) {
        throw Refusal.invalid("%s: move %s above the first [table] line".formatted(origin, key));
      }
      if (key.contains("=") || table.isTable(List.of(key))) {
        throw Refusal.invalid(origin + ": a key here has no '=', and needs quotes if it has dots");
      }
      Object each = table.get(List.of(key));
      pairs.add(key + "=" + (each instanceof Boolean ? each : text(each, origin + ": " + key)));
    }
    return pairs;
  }

  private static List<String> list(@Nullable Object value, String where) throws Refusal {
    if (!(value instanceof TomlArray array)) {
      return List.of(text(value, where));
    }
    var texts = new ArrayList<String>();
    for (Object each : array.toList()) {
      texts.add(text(each, where));
    }
    return texts;
  }

  private static String text(@Nullable Object value, String where) throws Refusal {
    if (!(value instanceof String || value instanceof Long || value instanceof Double)) {
      throw Refusal.invalid(where + " must be text in quotes, or a number");
    }
    if (value.toString().indexOf('\0') >= 0) {
      throw Refusal.invalid(where + " holds a NUL character; remove it");
    }
    return value.toString();
  }

  private String path(String text) {
    return text.isEmpty() || text.startsWith("/") || text.contains("://")
        ? text
        : file.toAbsolutePath().resolveSibling(text).toString();
  }

  private String origin(TomlTable table, String key) {
    return file + ", line " + line(table, key);
  }

  private static List<String> inOrder(TomlTable table) {
    return table.keySet().stream()
        .sorted(Comparator.comparingInt(key -> line(table, key)))
        .toList();
  }

  private static int line(TomlTable table, String key) {
    return Objects.requireNonNull(table.inputPositionOf(List.of(key))).line();
  }
}
