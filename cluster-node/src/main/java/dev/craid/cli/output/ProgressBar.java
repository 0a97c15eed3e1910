package dev.craid.cli.output;

import dev.craid.cli.value.Sizes;
import dev.craid.proto.Array;
import dev.craid.support.text.Text;
import java.io.Console;
import java.io.PrintWriter;
import java.util.List;
import java.util.Locale;
import java.util.Optional;

/** Shows what an array is busy with: a bar on a terminal, and otherwise a line now and then. */
public final class ProgressBar implements AutoCloseable {
  private static final int BAR_COLUMNS = 20;
  private static final String ERASE_LINE = "\r\033[K";
  private static final String NO_WRAP = "\033[?7l";
  private static final String WRAP = "\033[?7h";

  private final PrintWriter out;
  private final boolean terminal;
  private String lastStep = "";

  public ProgressBar(PrintWriter out, boolean terminal) {
    this.out = out;
    this.terminal = terminal;
  }

  public static boolean onTerminal() {
    return Optional.ofNullable(System.console()).filter(Console::isTerminal).isPresent()
        && !"dumb".equals(System.getenv("TERM"));
  }

  public void show(Array array) {
    List<String> work = ArrayText.work(array);
    if (work.isEmpty()) {
      return;
    }
    String line = Text.escape(work.getFirst());
    boolean running = work.size() == array.getSyncsCount() && !array.getSyncs(0).getPending();
    double done = running ? ArrayText.fraction(array.getSyncs(0)) : 0;
    if (terminal && running) {
      bar(done, line);
      return;
    }
    String step = running ? line.substring(0, line.indexOf(':')) + (int) (done * 10) : line;
    if (!step.equals(lastStep)) {
      out.println(terminal ? ERASE_LINE + line : line);
    }
    lastStep = step;
  }

  /** For a copy. Only a terminal shows it. */
  public void show(long doneBytes, long totalBytes) {
    double done = (double) doneBytes / totalBytes;
    String step = String.format(Locale.ROOT, "%.1f%%", Math.floor(1000 * done) / 10);
    if (terminal && !step.equals(lastStep)) {
      bar(done, step + " of " + Sizes.format(totalBytes));
    }
    lastStep = step;
  }

  private void bar(double done, String line) {
    int filled = (int) (done * BAR_COLUMNS);
    String bar = "[" + "=".repeat(filled) + " ".repeat(BAR_COLUMNS - filled) + "] ";
    out.print(ERASE_LINE + NO_WRAP + bar + line + WRAP);
    out.flush();
  }

  @Override
  public void close() {
    erase();
  }

  public void erase() {
    if (terminal) {
      out.print(ERASE_LINE);
      out.flush();
    }
  }
}
