package dev.craid.it;

import dev.craid.testing.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;

/** The released version, which new nodes must work beside. */
final class ReleasedBuild {
  private static final String COMMIT = "1b97dec";
  private static final Duration BUILD_LIMIT = Duration.ofMinutes(10);

  private ReleasedBuild() {}

  /** Its bin/craid, built from the project's history unless -Dcraid.released names a checkout. */
  static Path launcher(Cluster cluster) throws IOException, InterruptedException {
    String ready = System.getProperty("craid.released", "");
    if (!ready.isEmpty()) {
      return Path.of(ready, "bin/craid");
    }
    Path root = Tools.projectRoot();
    Path tree = root.resolve("integration-tests/target/released-" + COMMIT);
    Path launcher = tree.resolve("bin/craid");
    if (!Files.exists(launcher)) {
      String archive = cluster.path("released.tar").toString();
      cluster.tool("git", "-C", root.toString(), "archive", "--output", archive, COMMIT).ok();
      cluster.tool("tar", "-xf", archive, "-C", Files.createDirectories(tree).toString()).ok();
    }
    var build = new ProcessBuilder(launcher.toString(), "--version");
    build.environment().remove("CRAID_NO_BUILD");
    cluster.start(build).await(BUILD_LIMIT).ok();
    return launcher;
  }
}
