package dev.craid.cli;

import dev.craid.proto.Array;
import java.util.Iterator;
import picocli.CommandLine.Parameters;

/** A command whose first argument is an array. */
abstract class ArrayCommand extends ClientCommand {
  @Parameters(index = "0", paramLabel = "ARRAY", description = "The array's name or UUID.")
  String arrayText = "";

  final String array() {
    return Names.array(arrayText);
  }

  /** Shows progress until no fencing or sync runs or is pending, and returns the state then. */
  final Array awaitIdle(AdminClient node) {
    try (var progress = new Progress(out(), !json && Progress.onTerminal())) {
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
