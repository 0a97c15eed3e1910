package dev.craid.support.tls;

import dev.craid.support.error.Refusal;
import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyFactory;
import java.security.PrivateKey;
import java.security.PublicKey;
import java.security.Signature;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.Arrays;

/** Reads private keys: PKCS#8, which Java knows, and PKCS#1 and SEC 1, which certtool writes. */
final class PrivateKeys {
  private static final byte OCTET_STRING = 0x04;
  private static final byte SEQUENCE = 0x30;
  private static final int LONG_LENGTH = 0x80;
  private static final byte[] VERSION_ZERO = {0x02, 0x01, 0x00};

  private PrivateKeys() {}

  /** The key in the file, which must be the other half of the public key. */
  static PrivateKey read(Path file, PublicKey publicKey) throws Refusal {
    Pem pem = Pem.read(file, "PRIVATE KEY").getFirst();
    if (pem.isEncrypted()) {
      throw Refusal.invalid(file + " has a passphrase; remove it with `openssl pkey`");
    }
    try {
      byte[] pkcs8 = pem.label().equals("PRIVATE KEY") ? pem.der() : wrap(pem.der(), publicKey);
      PrivateKey key =
          KeyFactory.getInstance(publicKey.getAlgorithm())
              .generatePrivate(new PKCS8EncodedKeySpec(pkcs8));
      if (arePair(key, publicKey)) {
        return key;
      }
    } catch (GeneralSecurityException | IllegalArgumentException ignored) {
      // The cause is left out, since it might quote the key.
    }
    throw Refusal.invalid(file + " is not the key of its certificate; replace one of them");
  }

  /** PKCS#8 is a version, the same algorithm identifier as in the public key, and the bare key. */
  private static byte[] wrap(byte[] bareKey, PublicKey publicKey) {
    ByteBuffer info = ByteBuffer.wrap(publicKey.getEncoded());
    readLength(info); // Steps into the outer sequence, whose first element is the identifier.
    int start = info.position();
    int lengthBytes = readLength(info);
    byte[] algorithm = Arrays.copyOfRange(info.array(), start, info.position() + lengthBytes);
    return element(SEQUENCE, VERSION_ZERO, algorithm, element(OCTET_STRING, bareKey));
  }

  /** Reads a DER element's tag and length. */
  private static int readLength(ByteBuffer der) {
    int first = der.getShort() & 0xff;
    if (first < LONG_LENGTH) {
      return first;
    }
    int length = 0;
    for (int digits = first - LONG_LENGTH; digits > 0; digits--) {
      length = (length << Byte.SIZE) | Byte.toUnsignedInt(der.get());
    }
    return length;
  }

  private static byte[] element(byte tag, byte[]... parts) {
    int length = Arrays.stream(parts).mapToInt(part -> part.length).sum();
    var der = new ByteArrayOutputStream();
    der.write(tag);
    if (length < LONG_LENGTH) {
      der.write(length);
    } else {
      int digits = Integer.BYTES - Integer.numberOfLeadingZeros(length) / Byte.SIZE;
      der.write(LONG_LENGTH | digits);
      for (int digit = digits - 1; digit >= 0; digit--) {
        der.write(length >> (digit * Byte.SIZE));
      }
    }
    Arrays.stream(parts).forEach(der::writeBytes);
    return der.toByteArray();
  }

  private static boolean arePair(PrivateKey key, PublicKey publicKey)
      throws GeneralSecurityException {
    Signature signature =
        Signature.getInstance(
            key.getAlgorithm().equals("RSA") ? "SHA256withRSA" : "SHA256withECDSA");
    signature.initSign(key);
    signature.update(publicKey.getEncoded());
    byte[] signed = signature.sign();
    signature.initVerify(publicKey);
    signature.update(publicKey.getEncoded());
    return signature.verify(signed);
  }
}
