package dev.craid.lock;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.util.Optional;
import java.util.UUID;
import org.apache.zookeeper.ClientCnxnSocketNetty;
import org.apache.zookeeper.client.ZKClientConfig;
import org.apache.zookeeper.util.PemReader;
import org.jspecify.annotations.Nullable;

/** Turns PEM files into the TLS settings of ZooKeeper's client. */
final class ClientTls {
  private static final String PREFIX = "zookeeper.ssl.";

  private ClientTls() {}

  /** Returns a temporary file, if it made one, for the caller to delete after the session. */
  static @Nullable Path configure(ZKClientConfig config, ZooKeeperSettings.Tls tls)
      throws LockException {
    config.setProperty(ZKClientConfig.SECURE_CLIENT, "true");
    config.setProperty(
        ZKClientConfig.ZOOKEEPER_CLIENT_CNXN_SOCKET, ClientCnxnSocketNetty.class.getName());
    config.setProperty(PREFIX + "hostnameVerification", "true");
    config.setProperty(PREFIX + "trustStore.location", tls.caCertificates().toString());
    config.setProperty(PREFIX + "trustStore.type", "PEM");
    readCertificates(tls.caCertificates());
    Path certificate = tls.certificate();
    Path key = tls.key();
    return certificate == null || key == null ? null : addIdentity(config, certificate, key);
  }

  /**
   * ZooKeeper wants key and certificate in one file, and reads it at every reconnect. The copy is
   * encrypted with a password that exists only in memory, so one left by a crash is useless.
   */
  private static Path addIdentity(ZKClientConfig config, Path certificate, Path key)
      throws LockException {
    Certificate[] chain = readCertificates(certificate);
    String password = UUID.randomUUID().toString();
    try {
      var store = KeyStore.getInstance("PKCS12");
      store.load(null, null);
      var privateKey = PemReader.loadPrivateKey(key.toFile(), Optional.empty());
      store.setKeyEntry("client", privateKey, password.toCharArray(), chain);
      Path file = Files.createTempFile("craid-zookeeper-", ".p12");
      try (var out = Files.newOutputStream(file)) {
        store.store(out, password.toCharArray());
      }
      config.setProperty(PREFIX + "keyStore.location", file.toString());
      config.setProperty(PREFIX + "keyStore.type", "PKCS12");
      config.setProperty(PREFIX + "keyStore.password", password);
      return file;
    } catch (IOException | GeneralSecurityException e) {
      throw new LockException(
          "cannot use the ZooKeeper client key %s (%s): give an unencrypted PKCS #8 PEM file"
              .formatted(key, e.getClass().getSimpleName()),
          e);
    }
  }

  private static Certificate[] readCertificates(Path file) throws LockException {
    String refusal = "cannot read a certificate for ZooKeeper from " + file + ": give a PEM file";
    Certificate[] chain;
    try {
      chain = PemReader.readCertificateChain(file.toFile()).toArray(Certificate[]::new);
    } catch (IOException | GeneralSecurityException e) {
      throw new LockException(refusal, e);
    }
    if (chain.length == 0) {
      throw new LockException(refusal);
    }
    return chain;
  }
}
