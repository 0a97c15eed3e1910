package dev.craid.cli.client;

import dev.craid.cli.output.ProgressBar;
import dev.craid.cli.value.Names;
import dev.craid.proto.Array;
import java.util.Iterator;
import picocli.CommandLine.Parameters;

/** A command whose first argument is an array. */
public abstract class ArrayCommand extends ClientCommand {
  @Parameters(index = "0", paramLabel = "ARRAY", description = "The array's name or UUID.")
  public String arrayText = "";

  public final String array() {
    return Names.array(arrayText);
  }

  /** Shows progress until no fencing or sync runs or is pending, and returns the state then. */
  public final Array awaitIdle(AdminClient node) {
    try (var progress = new ProgressBar(out(), !json && ProgressBar.onTerminal())) {
      Iterator<Array> states = node.follow().wait(Names.arrayRequest(arrayText));
      while (states.hasNext()) {
        Array state = states.next();
        if (!json) {
          progress.show(state);
        }
      }
    }
    return node.read().getArray(Names.arrayRequest(arrayText));
  }
}
