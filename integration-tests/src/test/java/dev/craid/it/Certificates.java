package dev.craid.it;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** Makes a directory for --tls-dir, in qemu's layout, with a certificate authority of its own. */
final class Certificates {
  private Certificates() {}

  static Path make(Cluster cluster, String name) throws IOException, InterruptedException {
    Path dir = Files.createDirectory(cluster.path(name));
    issue(cluster, dir, "ca", "-addext keyUsage=critical,keyCertSign");
    String leaf =
        "-CA %s/ca-cert.pem -CAkey %s/ca-key.pem -addext basicConstraints=critical,CA:FALSE"
                .formatted(name, name)
            + " -addext keyUsage=digitalSignature,keyEncipherment -addext extendedKeyUsage=";
    issue(
        cluster,
        dir,
        "server",
        leaf + "serverAuth,clientAuth -addext subjectAltName=IP:127.0.0.1,DNS:localhost");
    issue(cluster, dir, "client", leaf + "clientAuth");
    return dir;
  }

  private static void issue(Cluster cluster, Path dir, String role, String options)
      throws IOException, InterruptedException {
    String file = dir.getFileName() + "/" + role;
    String command =
        "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=%s-%s -keyout %s-key.pem -out %s-cert.pem %s"
            .formatted(dir.getFileName(), role, file, file, options);
    cluster.tool("openssl", command.split(" ")).ok();
  }
}
