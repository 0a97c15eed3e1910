package dev.craid.node.config;

import java.util.List;

/**
 * One key's value, as text that its flag would take.
 *
 * @param origin where it was said, such as "craid.toml, line 3"
 */
public record Setting(List<String> values, String origin) {
  /** What a key holds. */
  public enum ValueType {
    TEXT,
    /** True or false. */
    SWITCH,
    /** In a file, a relative one starts at the file's directory. */
    PATH,
    /** Like a path, but a bare name is looked up later. */
    PROGRAM,
    /** Text with commas, which a file may give as a list. */
    SERVERS,
    /** A list of paths, globs and URLs. */
    DEVICES,
    /** A table, whose values here are KEY=VALUE. */
    PAIRS
  }
}
