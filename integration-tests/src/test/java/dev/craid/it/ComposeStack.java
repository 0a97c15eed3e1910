package dev.craid.it;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.github.dockerjava.api.DockerClient;
import com.github.dockerjava.api.command.InspectContainerResponse;
import com.github.dockerjava.api.model.Container;
import dev.craid.testing.Programs;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import org.testcontainers.DockerClientFactory;
import org.testcontainers.containers.DockerComposeContainer;

/** The shipped docker-compose.yml as a project of its own, with its containers by service name. */
final class ComposeStack implements AutoCloseable {
  private static final Path FILE = Tools.projectRoot().resolve("docker-compose.yml");
  private static final String PROJECT_LABEL = "com.docker.compose.project";
  private static final String SERVICE_LABEL = "com.docker.compose.service";
  private static final String DISK_SIZE = "32M";
  private static final Duration START_LIMIT = Duration.ofMinutes(4);

  private final String prefix = "craid" + UUID.randomUUID().toString().substring(0, 8);
  private final Path dir;
  private final DockerClient docker;
  private final DockerComposeContainer<?> compose;

  ComposeStack(Path dir) {
    // Without this, Docker would pull the default base image from a registry.
    Tools.need(
        System.getenv("CRAID_BASE_IMAGE") != null,
        "the Compose suite needs Docker and CRAID_BASE_IMAGE; bin/test as root provides both");
    Tools.require("docker-compose");
    this.dir = dir;
    docker = DockerClientFactory.instance().client();
    compose = new DockerComposeContainer<>(prefix, FILE.toFile());
  }

  void start() throws IOException {
    compose.withEnv("CRAID_DISK_SIZE", DISK_SIZE).withPull(false).start();
    awaitHealthy("node1", "node2", "node3");
    Programs.run("docker", "cp", id("prepare") + ":/secrets/client", tlsDir());
  }

  /** The client's certificates. */
  Path tlsDir() {
    return dir.resolve("tls");
  }

  DockerClient docker() {
    return docker;
  }

  List<String> services() {
    return containers().stream().map(each -> each.getLabels().get(SERVICE_LABEL)).sorted().toList();
  }

  String id(String service) {
    return containers().stream()
        .filter(each -> service.equals(each.getLabels().get(SERVICE_LABEL)))
        .findFirst()
        .orElseThrow()
        .getId();
  }

  InspectContainerResponse inspect(String service) {
    return docker.inspectContainerCmd(id(service)).exec();
  }

  String network(String name) {
    return project() + "_" + name;
  }

  Programs.Result exec(String service, String... command) throws IOException {
    var arguments = new ArrayList<>(List.of("exec", id(service)));
    arguments.addAll(List.of(command));
    return Programs.attempt("docker", arguments.toArray());
  }

  String log(String service) throws IOException {
    return Programs.run("docker", "logs", id(service));
  }

  void awaitHealthy(String... services) {
    for (String service : services) {
      await(service + " is healthy")
          .atMost(START_LIMIT)
          .pollInterval(Duration.ofMillis(250))
          .until(() -> inspect(service).getState().getHealth().getStatus().equals("healthy"));
    }
  }

  /** As a user would: Compose's down, and then the documented start. Returns what that printed. */
  String downAndUp(Path tlsDir) throws IOException, InterruptedException {
    String project = project();
    run(project, tlsDir, "docker-compose", "down");
    assertThat(containers()).isEmpty();
    return run(project, tlsDir, Tools.projectRoot().resolve("docker/up").toString());
  }

  private String run(String project, Path tlsDir, String... command)
      throws IOException, InterruptedException {
    Path log = dir.resolve("command.log");
    var builder = new ProcessBuilder(command).directory(Tools.projectRoot().toFile());
    builder
        .environment()
        .putAll(
            Map.of(
                "COMPOSE_PROJECT_NAME",
                project,
                "CRAID_DISK_SIZE",
                DISK_SIZE,
                "CRAID_NO_BUILD",
                "1",
                "CRAID_CLIENT_TLS_DIR",
                tlsDir.toString()));
    Process process = builder.redirectErrorStream(true).redirectOutput(log.toFile()).start();
    try {
      boolean succeeded = process.waitFor(START_LIMIT) && process.exitValue() == 0;
      String output = Files.readString(log, UTF_8);
      assertThat(succeeded).as("%s, which printed:%n%s", builder.command(), output).isTrue();
      return output;
    } finally {
      process.destroyForcibly();
    }
  }

  void printLogs() throws IOException {
    for (String service : services()) {
      System.err.println("--- " + service + "\n" + log(service));
    }
  }

  private String project() {
    return containers().getFirst().getLabels().get(PROJECT_LABEL);
  }

  private List<Container> containers() {
    return docker.listContainersCmd().withShowAll(true).exec().stream()
        .filter(each -> each.getLabels().getOrDefault(PROJECT_LABEL, "").startsWith(prefix))
        .toList();
  }

  @Override
  public void close() {
    compose.stop();
  }
}
