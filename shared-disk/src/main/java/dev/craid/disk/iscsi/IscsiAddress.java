package dev.craid.disk.iscsi;

import java.io.IOException;
import java.net.ProtocolException;
import java.util.List;
import java.util.regex.Pattern;

/** {@code iscsi://host[:port]/iqn/lun}, taken apart. */
record IscsiAddress(String text, String host, int port, String targetName, int lun) {
  static final String NAME = "[A-Za-z0-9._:-]{1,223}";
  private static final int DEFAULT_PORT = 3260;
  static final int MAX_LUN = 16383;
  private static final Pattern FORM =
      Pattern.compile(
          "iscsi://(?:\\[([0-9A-Fa-f:.]{2,45})]|([A-Za-z0-9._-]{1,253}))(?::([0-9]{1,5}))?/("
              + NAME
              + ")/([0-9]{1,5})");

  static IscsiAddress parse(String text) throws IOException {
    // A bad address is never repeated: a password may be anywhere in it.
    if (text.chars().anyMatch(c -> "@%?".indexOf(c) >= 0)) {
      throw new IOException(
          "an iSCSI address may hold no user, password or option; set CRAID_ISCSI_CHAP_USER and"
              + " CRAID_ISCSI_CHAP_SECRET_FILE instead");
    }
    var parts = FORM.matcher(text);
    if (!parts.matches()) {
      throw new IOException("an iSCSI address must have the form iscsi://host[:port]/iqn/lun");
    }
    int port = parts.group(3) == null ? DEFAULT_PORT : Integer.parseInt(parts.group(3));
    int lun = Integer.parseInt(parts.group(5));
    if (port < 1 || port > 65535 || lun > MAX_LUN) {
      throw new IOException(text + ": the port must be 1 to 65535, and the LUN 0 to " + MAX_LUN);
    }
    String host = parts.group(1) == null ? parts.group(2) : parts.group(1);
    return new IscsiAddress(text, host, port, parts.group(4), lun);
  }

  /** The same LUN at a redirect's {@code host[:port][,portal group]}. */
  IscsiAddress at(String targetAddress) throws ProtocolException {
    try {
      String portal = targetAddress.replaceFirst(",[0-9]{1,5}\\z", "");
      return parse("iscsi://" + portal + "/" + targetName + "/" + lun);
    } catch (IOException _) {
      throw new ProtocolException("the target redirects the login, but to no valid address");
    }
  }

  /**
   * The ways to spell the LUN in eight bytes. SAM's comes first: peripheral addressing below 256,
   * and flat addressing from there on. LIO spells every LUN the first way.
   */
  List<Long> lunFields() {
    long plain = (long) lun << 48;
    long flat = plain | 1L << 62;
    return lun < 256 ? List.of(plain, flat) : List.of(flat, plain);
  }
}
