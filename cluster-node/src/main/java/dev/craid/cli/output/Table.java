package dev.craid.cli.output;

import dev.craid.support.text.Text;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** Rows of text in aligned columns. */
public final class Table {
  private final List<List<String>> rows = new ArrayList<>();
  private final int[] widths;

  public Table(String... headings) {
    widths = new int[headings.length];
    row((Object[]) headings);
  }

  public void row(Object... cells) {
    List<String> row = Arrays.stream(cells).map(cell -> Text.escape(cell.toString())).toList();
    for (int column = 0; column < widths.length; column++) {
      widths[column] = Math.max(widths[column], row.get(column).length());
    }
    rows.add(row);
  }

  public List<String> lines(String indent) {
    var lines = new ArrayList<String>();
    for (List<String> row : rows) {
      var line = new StringBuilder(indent);
      for (int column = 0; column < widths.length; column++) {
        line.append(row.get(column)).repeat(' ', widths[column] - row.get(column).length() + 2);
      }
      lines.add(line.toString().stripTrailing());
    }
    return lines;
  }
}
