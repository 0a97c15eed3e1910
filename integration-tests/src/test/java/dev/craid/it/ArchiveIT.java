package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.craid.testing.LongRun;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.AnnotatedElementContext;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.api.io.TempDirFactory;

/** The archive, unpacked elsewhere, for a user who is not root and has Java and little else. */
@Timeout(900)
@LongRun
class ArchiveIT {
  private static final Duration LIMIT = Duration.ofMinutes(6);
  private static final String NOBODY = "65534";

  /** All that craid needs beside Java: a shell, coreutils and util-linux. */
  private static final List<String> BASE_TOOLS =
      List.of("bash", "sh", "readlink", "timeout", "mv", "flock", "setpriv", "setsid");

  /** Not under the project, which that user may be unable to enter, nor in a /tmp of memory. */
  static final class InVarTmp implements TempDirFactory {
    @Override
    public Path createTempDirectory(AnnotatedElementContext element, ExtensionContext context)
        throws IOException {
      return Files.createTempDirectory(Path.of("/var/tmp"), "craid archive ");
    }
  }

  @RegisterExtension final Cluster cluster = new Cluster();

  @TempDir(factory = InVarTmp.class)
  Path dir;

  private boolean root;
  private Path home;

  @Test
  void runsTheDemoAndADrill() throws Exception {
    unpack();
    assertThat(home.resolve("etc/craid.service")).content().contains("/bin/craid node --config");
    String sample = home.resolve("etc/craid.toml").toString();
    assertThat(craid("node", "--config", sample, "--check-config").await(LIMIT).ok().out())
        .contains("/srv/craid/*.img");

    Files.writeString(dir.resolve("accent.toml"), "devices = [\"/café.img\"]\n");
    assertThat(craid("node", "--config=accent.toml", "--check-config").await(LIMIT).ok().out())
        .contains("/caf\\u00e9.img");

    Running demo = craid("demo");
    await()
        .atMost(LIMIT)
        .until(() -> !demo.process().isAlive() || demo.out().contains("Serving until"));
    assertThat(demo.stop().ok().out()).containsSubsequence("Killing node1", "Verified pattern 3");
    assertThat(Files.getAttribute(dir.resolve("craid-demo"), "unix:uid")).isNotEqualTo(0);

    assertThat(craid("drill", "kill-node", "--dir", ".").await(LIMIT).ok().out())
        .contains("kill-node");
  }

  private void unpack() throws Exception {
    String name = cluster.craid("--version").ok().out().strip().replace(' ', '-');
    Path archive = Tools.projectRoot().resolve("cluster-node/target/" + name + ".tar.gz");
    cluster.tool("tar", "-xzf", archive.toString(), "-C", dir.toString()).ok();
    home = dir.resolve(name);
    Path path = Files.createDirectory(dir.resolve("path"));
    Files.createSymbolicLink(
        path.resolve("java"), Path.of(System.getProperty("java.home"), "bin/java"));
    for (String tool : BASE_TOOLS) {
      Files.createSymbolicLink(path.resolve(tool), Path.of(Tools.require(tool)));
    }
    root = Files.getAttribute(dir, "unix:uid").equals(0);
    if (root) {
      cluster.tool("chown", "-hR", NOBODY + ":" + NOBODY, dir.toString()).ok();
    }
  }

  private Running craid(String... arguments) throws IOException {
    var command = new ArrayList<String>();
    if (root) {
      // A change of user forgets the signal for the parent's death.
      command.addAll(
          List.of(
              "setpriv",
              "--reuid=" + NOBODY,
              "--regid=" + NOBODY,
              "--clear-groups",
              "--pdeathsig=keep"));
    }
    command.addAll(List.of("env", "-i", "-C", dir.toString(), "PATH=" + dir.resolve("path")));
    command.add(home.resolve("bin/craid").toString());
    command.addAll(List.of(arguments));
    return cluster.start(new ProcessBuilder(command));
  }
}
