package dev.craid.cluster.fence;

import dev.craid.disk.fence.BootLog;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The node's boot log. It is opened on first need, so most nodes keep no state at all. */
public final class EndedBoots implements Supplier<Set<String>> {
  private static final Logger LOG = LoggerFactory.getLogger(EndedBoots.class);

  private final Path directory;
  private final String nodeName;
  private boolean tried;
  private @Nullable BootLog log;

  public EndedBoots(Path directory, String nodeName) {
    this.directory = directory;
    this.nodeName = nodeName;
  }

  @Override
  public synchronized Set<String> get() {
    if (!tried) {
      tried = true;
      try {
        log = BootLog.open(directory, nodeName);
      } catch (IOException e) {
        LOG.warn(
            "cannot keep a boot log in {} ({}), so a reboot of this host will need a fence; set --state-dir",
            directory,
            e.getMessage());
      }
    }
    return log == null ? Set.of() : log.endedBoots();
  }
}
