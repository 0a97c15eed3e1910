package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.node.Listeners;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.FreePorts;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

class LauncherIT {
  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void anUnpackedArchiveRunsThroughALinkWithNoJavaHome() throws Exception {
    Path home = cluster.path("an archive");
    Path target = Tools.projectRoot().resolve("cluster-node/target");
    Path launcher =
        Files.copy(Cluster.LAUNCHER, Files.createDirectories(home.resolve("bin")).resolve("craid"));
    Path lib = Files.createDirectory(home.resolve("lib"));
    try (Stream<Path> files =
        Files.find(target, 2, (file, _) -> file.toString().endsWith(".jar"))) {
      for (Path jar : files.toList()) {
        Files.copy(jar, lib.resolve(jar.getFileName()));
      }
    }
    var builder =
        new ProcessBuilder(
            Files.createSymbolicLink(cluster.path("link"), launcher).toString(), "--version");
    builder.environment().remove("JAVA_HOME");
    builder.environment().remove("CRAID_NO_BUILD");
    builder
        .environment()
        .put("PATH", System.getProperty("java.home") + "/bin:" + System.getenv("PATH"));

    Result result = cluster.start(builder).await().ok();

    assertThat(result.out()).matches("craid \\d+\\.\\d+\\S*\n");
    assertThat(result.err()).isEmpty();
    try (Stream<Path> files = Files.list(lib)) {
      assertThat(files.filter(file -> file.toString().endsWith(".aot")).toList())
          .singleElement()
          .satisfies(cache -> assertThat(cache).isNotEmptyFile());
    }
  }

  @Test
  void anErrorIsTheOnlyOutput() throws Exception {
    String nobody = Listeners.text(FreePorts.take());

    assertThat(cluster.craid("status", "--admin", nobody).refused(nobody).out()).isEmpty();
    assertThat(cluster.craid("no\nsuch").refused("no\\nsuch").out()).isEmpty();
  }
}
