package dev.craid.raid.parity.row;

import dev.craid.raid.parity.math.Row;
import java.util.ArrayList;
import java.util.List;

/** Rows that are released together. */
public final class RowBatch implements AutoCloseable {
  public final List<Row> rows = new ArrayList<>();

  public Row add(Row row) {
    rows.add(row);
    return row;
  }

  @Override
  public void close() {
    rows.forEach(Row::close);
  }
}
