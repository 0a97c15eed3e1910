package dev.craid.support.tls;

import dev.craid.support.error.Refusal;
import io.netty.handler.ssl.ClientAuth;
import io.netty.handler.ssl.SslContextBuilder;
import java.io.ByteArrayInputStream;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.PrivateKey;
import java.security.cert.CRL;
import java.security.cert.CertStore;
import java.security.cert.CertificateException;
import java.security.cert.CertificateFactory;
import java.security.cert.CollectionCertStoreParameters;
import java.security.cert.PKIXBuilderParameters;
import java.security.cert.TrustAnchor;
import java.security.cert.X509CertSelector;
import java.security.cert.X509Certificate;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import javax.net.ssl.CertPathTrustManagerParameters;
import javax.net.ssl.TrustManagerFactory;

/**
 * Mutual TLS from a directory in qemu's and libnbd's layout.
 *
 * <pre>
 * ca-cert.pem                       the only authorities that are trusted
 * ca-crl.pem                        their revocation lists (optional)
 * server-cert.pem  server-key.pem   for listeners
 * client-cert.pem  client-key.pem   for clients
 * </pre>
 */
public final class TlsFiles {
  private static final List<String> PROTOCOLS = List.of("TLSv1.3", "TLSv1.2");

  /** Netty prefers BoringSSL where it loads, and there Ed25519 chains fail at each handshake. */
  private static final List<String> KEY_ALGORITHMS = List.of("RSA", "EC");

  private record Identity(PrivateKey key, List<X509Certificate> chain) {}

  private TlsFiles() {}

  /** For a listener. It requires a client certificate. */
  public static SslContextBuilder server(Path directory) throws Refusal {
    TrustManagerFactory trust = trust(directory);
    Identity identity = identity(directory, "server");
    return SslContextBuilder.forServer(identity.key(), identity.chain())
        .trustManager(trust)
        .clientAuth(ClientAuth.REQUIRE)
        .protocols(PROTOCOLS);
  }

  /** For a client. It checks that the server's certificate names the host. */
  public static SslContextBuilder client(Path directory) throws Refusal {
    TrustManagerFactory trust = trust(directory);
    Identity identity = identity(directory, "client");
    return SslContextBuilder.forClient()
        .keyManager(identity.key(), identity.chain())
        .trustManager(trust)
        .endpointIdentificationAlgorithm("HTTPS")
        .protocols(PROTOCOLS);
  }

  private static Identity identity(Path directory, String role) throws Refusal {
    Path file = directory.resolve(role + "-cert.pem");
    List<X509Certificate> chain = certificates(file);
    X509Certificate own = chain.getFirst();
    try {
      own.checkValidity();
    } catch (CertificateException e) {
      throw Refusal.precondition(
          "%s is valid only from %s to %s; renew it, or correct this host's clock"
              .formatted(file, own.getNotBefore().toInstant(), own.getNotAfter().toInstant()));
    }
    return new Identity(
        PrivateKeys.read(directory.resolve(role + "-key.pem"), own.getPublicKey()), chain);
  }

  private static TrustManagerFactory trust(Path directory) throws Refusal {
    var anchors = new HashSet<TrustAnchor>();
    for (X509Certificate authority : certificates(directory.resolve("ca-cert.pem"))) {
      anchors.add(new TrustAnchor(authority, null));
    }
    List<CRL> revocations = revocationLists(directory.resolve("ca-crl.pem"));
    try {
      var parameters = new PKIXBuilderParameters(anchors, new X509CertSelector());
      parameters.setRevocationEnabled(!revocations.isEmpty());
      parameters.addCertStore(
          CertStore.getInstance("Collection", new CollectionCertStoreParameters(revocations)));
      TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
      trust.init(new CertPathTrustManagerParameters(parameters));
      return trust;
    } catch (GeneralSecurityException e) {
      throw Refusal.invalid("cannot use the authorities in " + directory + ": " + e.getMessage());
    }
  }

  private static List<X509Certificate> certificates(Path file) throws Refusal {
    var certificates = new ArrayList<X509Certificate>();
    try {
      for (Pem pem : Pem.read(file, "CERTIFICATE")) {
        certificates.add(
            (X509Certificate) x509().generateCertificate(new ByteArrayInputStream(pem.der())));
      }
    } catch (GeneralSecurityException | IllegalArgumentException e) {
      throw Refusal.invalid(file + " holds a damaged certificate; replace it");
    }
    for (X509Certificate certificate : certificates) {
      String algorithm = certificate.getPublicKey().getAlgorithm();
      if (!KEY_ALGORITHMS.contains(algorithm)) {
        throw Refusal.invalid(
            file + " has a key of type " + algorithm + "; make it anew with RSA or EC");
      }
    }
    return certificates;
  }

  private static List<CRL> revocationLists(Path file) throws Refusal {
    var lists = new ArrayList<CRL>();
    if (!Files.exists(file, LinkOption.NOFOLLOW_LINKS)) {
      return lists;
    }
    try {
      for (Pem pem : Pem.read(file, "X509 CRL")) {
        lists.add(x509().generateCRL(new ByteArrayInputStream(pem.der())));
      }
    } catch (GeneralSecurityException | IllegalArgumentException e) {
      throw Refusal.invalid(file + " holds a damaged revocation list; replace it");
    }
    return lists;
  }

  private static CertificateFactory x509() throws CertificateException {
    return CertificateFactory.getInstance("X.509");
  }
}
