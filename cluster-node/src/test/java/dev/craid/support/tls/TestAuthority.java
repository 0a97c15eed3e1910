package dev.craid.support.tls;

import static dev.craid.testing.Programs.run;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** A certificate authority made with openssl, and a TLS directory that it has filled. */
public record TestAuthority(Path directory) {
  /** Makes the authority, a server certificate for loopback, and a client certificate. */
  public static TestAuthority create(Path directory) throws IOException {
    var authority = new TestAuthority(Files.createDirectories(directory));
    run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-days",
        "2",
        "-subj",
        "/CN=" + directory.getFileName(),
        "-addext",
        "keyUsage=critical,keyCertSign,cRLSign",
        "-keyout",
        authority.file("ca-key.pem"),
        "-out",
        authority.file("ca-cert.pem"));
    authority.issue("server", "EC", "ec_paramgen_curve:P-256");
    authority.issue("client", "EC", "ec_paramgen_curve:P-256");
    return authority;
  }

  public Path file(String name) {
    return directory.resolve(name);
  }

  /** Replaces the role's certificate and PKCS#8 key. */
  public void issue(String role, String algorithm, String keyOption) throws IOException {
    Path key = file(role + "-key.pem");
    run("openssl", "genpkey", "-algorithm", algorithm, "-pkeyopt", keyOption, "-out", key);
    run(
        "openssl",
        "req",
        "-x509",
        "-key",
        key,
        "-days",
        "2",
        "-subj",
        "/CN=" + role,
        "-CA",
        file("ca-cert.pem"),
        "-CAkey",
        file("ca-key.pem"),
        "-addext",
        "basicConstraints=critical,CA:FALSE",
        "-addext",
        "subjectAltName=DNS:localhost,IP:127.0.0.1",
        "-addext",
        "extendedKeyUsage=" + role + "Auth",
        "-out",
        file(role + "-cert.pem"));
  }

  /** Writes a revocation list that names the role's present certificate. */
  public void revoke(String role) throws IOException {
    Path index = Files.writeString(file("index"), "");
    Path config =
        Files.writeString(
            file("ca.conf"),
            "[ca]\ndefault_ca=a\n[a]\ndatabase=%s\ncertificate=%s\nprivate_key=%s\ndefault_md=default\n"
                .formatted(index, file("ca-cert.pem"), file("ca-key.pem")));
    run("openssl", "ca", "-config", config, "-revoke", file(role + "-cert.pem"));
    run("openssl", "ca", "-config", config, "-gencrl", "-crldays", "2", "-out", file("ca-crl.pem"));
  }
}
