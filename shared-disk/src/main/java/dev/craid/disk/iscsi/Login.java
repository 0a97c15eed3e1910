package dev.craid.disk.iscsi;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.craid.disk.UnreachableException;
import dev.craid.disk.iscsi.Connection.HungUpException;
import dev.craid.disk.iscsi.Connection.Terms;
import dev.craid.disk.iscsi.IscsiOptions.Chap;
import io.netty.buffer.ByteBufUtil;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.net.ProtocolException;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.Base64;
import java.util.HashMap;
import java.util.HashSet;
import java.util.HexFormat;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;

/**
 * The login phase (RFC 7143 sections 6, 12 and 13).
 *
 * <p>A login with an ISID that is in use, and no TSIH, makes the target close that older session.
 * tgt does so only in the security stage, so that stage is never skipped.
 */
final class Login {
  private static final int SECURITY = 0;
  private static final int OPERATIONAL = 1;
  private static final int FULL_FEATURE = 3;
  private static final int TRANSIT = 0x80;
  private static final int CONTINUE = 0x40;
  private static final int MAX_ROUNDS = 16;
  private static final int MAX_TEXT_BYTES = 64 * 1024;
  private static final int FIRST_BURST_BYTES = 256 * 1024;
  private static final Set<String> DECLARATIONS =
      Set.of("TargetAlias", "TargetAddress", "TargetPortalGroupTag", "MaxRecvDataSegmentLength");
  private static final SecureRandom RANDOM = new SecureRandom();

  /** The target wants the login at the address that it has named. */
  private static final class RedirectException extends IOException {
    private static final long serialVersionUID = 1L;
  }

  private final Link link;
  private final IscsiOptions options;
  private final Set<String> offered = new HashSet<>(DECLARATIONS);
  private final Map<String, String> heard = new HashMap<>();
  private final List<String> owed = new ArrayList<>();
  private int stage = SECURITY;
  private int rounds;

  Login(Link link, IscsiOptions options) {
    this.link = link;
    this.options = options;
  }

  /** Returns nothing once it is logged in, or else the address that it was redirected to. */
  Optional<String> logIn(String targetName) throws IOException {
    try {
      negotiate(targetName);
      return Optional.empty();
    } catch (RedirectException _) {
      return Optional.of(heard.getOrDefault("TargetAddress", ""));
    } catch (HungUpException e) {
      if (stage != SECURITY) {
        throw e;
      }
      // That is all the answer that LIO gives to an initiator without credentials.
      throw new UnreachableException(
          "the target hung up during the login; "
              + (options.chap() == null
                  ? "if it requires CHAP, set CRAID_ISCSI_CHAP_USER and its secret"
                  : "check that it has CHAP credentials for " + link.nexus().name()));
    }
  }

  private void negotiate(String targetName) throws IOException {
    Chap chap = options.chap();
    String methods = chap == null ? "None" : options.targetChap() == null ? "CHAP,None" : "CHAP";
    exchange(
        chap == null,
        "InitiatorName=" + link.nexus().name(),
        "TargetName=" + targetName,
        "SessionType=Normal",
        "AuthMethod=" + methods);
    String method = heard.getOrDefault("AuthMethod", "None");
    if (chap != null && method.equals("CHAP") && stage == SECURITY) {
      authenticate(chap);
    } else if (options.targetChap() != null) {
      throw new IOException("the target does not offer CHAP, so it cannot prove who it is");
    } else if (!method.equals("None")) {
      throw refusal(0x0201);
    }
    finishStage(SECURITY);
    String digests = options.digests() ? "CRC32C" : "None,CRC32C";
    exchange(
        true,
        "HeaderDigest=" + digests,
        "DataDigest=" + digests,
        "MaxRecvDataSegmentLength=" + Framing.MAX_SEGMENT_BYTES,
        "InitialR2T=Yes",
        "ImmediateData=Yes",
        "FirstBurstLength=" + FIRST_BURST_BYTES,
        "MaxBurstLength=" + Lun.MAX_TRANSFER_BYTES,
        "MaxOutstandingR2T=1",
        "DataPDUInOrder=Yes",
        "DataSequenceInOrder=Yes",
        "MaxConnections=1",
        "ErrorRecoveryLevel=0",
        "DefaultTime2Wait=0",
        "DefaultTime2Retain=0");
    finishStage(OPERATIONAL);
    Terms terms = terms();
    link.onLoop(() -> link.connection().enterFullFeaturePhase(terms));
  }

  private Terms terms() throws IOException {
    boolean headerDigest = "CRC32C".equals(heard.get("HeaderDigest"));
    boolean dataDigest = "CRC32C".equals(heard.get("DataDigest"));
    if (options.digests() && !(headerDigest && dataDigest)) {
      throw new IOException(
          "the target refuses CRC32C digests; enable them there, or unset CRAID_ISCSI_DIGESTS");
    }
    int segmentBytes = length("MaxRecvDataSegmentLength", 8192);
    int immediateBytes =
        heard.getOrDefault("ImmediateData", "Yes").equals("Yes")
            ? Math.min(length("FirstBurstLength", 65536), FIRST_BURST_BYTES)
            : 0;
    return new Terms(
        headerDigest, dataDigest, segmentBytes, Math.min(immediateBytes, segmentBytes));
  }

  private void authenticate(Chap chap) throws IOException {
    offered.addAll(List.of("CHAP_I", "CHAP_C", "CHAP_N", "CHAP_R"));
    exchange(false, "CHAP_A=5");
    if (!"5".equals(heard.get("CHAP_A"))) {
      throw new IOException("the target does not offer CHAP with MD5");
    }
    byte[] proof = proof(number("CHAP_I", 0, 255), chap, binary("CHAP_C"));
    var keys = new ArrayList<>(List.of("CHAP_N=" + chap.user(), "CHAP_R=" + hex(proof)));
    Chap target = options.targetChap();
    int id = RANDOM.nextInt(256);
    var challenge = new byte[16];
    RANDOM.nextBytes(challenge);
    if (target != null) {
      keys.addAll(List.of("CHAP_I=" + id, "CHAP_C=" + hex(challenge)));
    }
    exchange(true, keys.toArray(String[]::new));
    if (target != null
        && !(target.user().equals(heard.get("CHAP_N"))
            && MessageDigest.isEqual(proof(id, target, challenge), binary("CHAP_R")))) {
      throw new IOException("the target failed mutual CHAP; check CRAID_ISCSI_TARGET_CHAP_*");
    }
  }

  private void finishStage(int current) throws IOException {
    while (stage == current) {
      exchange(true);
    }
  }

  private void exchange(boolean transit, String... keys) throws IOException {
    for (String pair : keys) {
      offered.add(pair.substring(0, pair.indexOf('=')));
      owed.add(pair);
    }
    byte[] request = (owed.isEmpty() ? "" : String.join("\0", owed) + "\0").getBytes(UTF_8);
    owed.clear();
    int next = stage == SECURITY ? OPERATIONAL : FULL_FEATURE;
    var text = new ByteArrayOutputStream();
    Header reply = round(transit ? TRANSIT | next : 0, request, text);
    while (reply.has(CONTINUE)) {
      reply = round(0, new byte[0], text);
    }
    text.toString(UTF_8).replace('\0', '\n').lines().forEach(this::hear);
    int status = reply.intAt(Header.LOGIN_STATUS_AT) >>> 16;
    if (status != 0) {
      throw refusal(status);
    }
    if (reply.has(TRANSIT)) {
      if (!transit || (reply.byteAt(1) & 3) != next) {
        throw new ProtocolException("the target skipped a stage of the login");
      }
      stage = next;
    }
  }

  private Header round(int flags, byte[] request, ByteArrayOutputStream text) throws IOException {
    var header = new Header(Header.IMMEDIATE | Header.LOGIN, flags | stage << 2);
    var answer = link.exchange(header.putLong(Header.LUN_AT, link.nexus().isid() << 16), request);
    text.writeBytes(ByteBufUtil.getBytes(answer.data()));
    if (answer.header().opcode() != Header.LOGIN_RESPONSE
        || ++rounds > MAX_ROUNDS
        || text.size() > MAX_TEXT_BYTES) {
      throw new ProtocolException("the target does not finish the login");
    }
    return answer.header();
  }

  private void hear(String pair) {
    int equals = pair.indexOf('=');
    if (equals > 0) {
      String key = pair.substring(0, equals);
      heard.put(key, pair.substring(equals + 1));
      if (offered.add(key)) {
        owed.add(key + "=NotUnderstood");
      }
    }
  }

  private IOException refusal(int status) {
    String name = link.nexus().name();
    return switch (status) {
      case 0x0101, 0x0102 -> new RedirectException();
      case 0x0201 ->
          new NotAdmittedException(
              options.chap() == null
                  ? "authentication failed, as the target requires CHAP; set CRAID_ISCSI_CHAP_USER and its secret"
                  : "authentication failed; check CRAID_ISCSI_CHAP_USER and its secret");
      case 0x0202 -> new NotAdmittedException("the target does not admit the initiator " + name);
      case 0x0203, 0x0204 ->
          new NotAdmittedException("there is no such target, or it does not admit " + name);
      case 0x0301, 0x0302 -> new UnreachableException("the target takes no login at present");
      default ->
          new IOException("the target refused the login with status 0x%04x".formatted(status));
    };
  }

  private int length(String key, int usual) throws ProtocolException {
    return heard.containsKey(key) ? number(key, 512, (1 << 24) - 1) & ~3 : usual;
  }

  private int number(String key, int least, int most) throws ProtocolException {
    String text = heard.getOrDefault(key, "").toLowerCase(Locale.ROOT);
    if (text.matches("[0-9]{1,9}|0x[0-9a-f]{1,8}")) {
      long value = text.startsWith("0x") ? Long.decode(text) : Long.parseLong(text);
      if (value >= least && value <= most) {
        return (int) value;
      }
    }
    throw invalid(key);
  }

  private byte[] binary(String key) throws ProtocolException {
    String text = heard.getOrDefault(key, "");
    try {
      if (text.matches("0[xX].+")) {
        return HexFormat.of().parseHex("0".repeat(text.length() % 2) + text.substring(2));
      }
      if (text.matches("0[bB].+")) {
        return Base64.getDecoder().decode(text.substring(2));
      }
    } catch (IllegalArgumentException _) {
      throw invalid(key);
    }
    throw invalid(key);
  }

  private static ProtocolException invalid(String key) {
    return new ProtocolException("the target's login reply has no valid " + key);
  }

  private static String hex(byte[] bytes) {
    return "0x" + HexFormat.of().formatHex(bytes);
  }

  private static byte[] proof(int id, Chap chap, byte[] challenge) throws IOException {
    try {
      var md5 = MessageDigest.getInstance("MD5");
      md5.update((byte) id);
      md5.update(chap.secret().getBytes(UTF_8));
      return md5.digest(challenge);
    } catch (NoSuchAlgorithmException e) {
      throw new IOException("CHAP needs MD5, which this Java runtime lacks", e);
    }
  }
}
