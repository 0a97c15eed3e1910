package dev.craid.stripe;

import dev.craid.parity.Row;
import java.util.ArrayList;
import java.util.List;

/** Rows that are released together. */
final class Scratch implements AutoCloseable {
  final List<Row> rows = new ArrayList<>();

  Row add(Row row) {
    rows.add(row);
    return row;
  }

  @Override
  public void close() {
    rows.forEach(Row::close);
  }
}
