package dev.craid.support.text;

/** Keeps users' text from acting on a terminal or a log. */
public final class Text {
  private Text() {}

  /** The text on one line, with control and direction-changing characters spelled out. */
  public static String escape(String text) {
    var safe = new StringBuilder(text.length());
    for (int i = 0; i < text.length(); i++) {
      char c = text.charAt(i);
      switch (Character.getType(c)) {
        case Character.CONTROL -> safe.append(c == '\n' ? "\\n" : "\\x%02x".formatted((int) c));
        case Character.FORMAT, Character.LINE_SEPARATOR, Character.PARAGRAPH_SEPARATOR ->
            safe.append("\\u%04x".formatted((int) c));
        default -> safe.append(c);
      }
    }
    return safe.toString();
  }
}
