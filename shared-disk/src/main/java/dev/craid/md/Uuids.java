package dev.craid.md;

import java.util.HexFormat;
import java.util.Optional;
import java.util.UUID;
import java.util.regex.Pattern;

/** The two spellings of a UUID. In both, the first digits are the first byte on disk. */
public final class Uuids {
  private static final Pattern SPELLINGS =
      Pattern.compile("\\p{XDigit}{8}((:\\p{XDigit}{8}){3}|(-\\p{XDigit}{4}){3}-\\p{XDigit}{12})");

  private Uuids() {}

  /** Four groups of eight digits with colons, as mdadm prints them. */
  public static String mdadm(UUID uuid) {
    long high = uuid.getMostSignificantBits();
    long low = uuid.getLeastSignificantBits();
    return "%08x:%08x:%08x:%08x".formatted(high >>> 32, (int) high, low >>> 32, (int) low);
  }

  /** Reads mdadm's spelling or the standard one with dashes. */
  public static Optional<UUID> parse(String eitherSpelling) {
    if (!SPELLINGS.matcher(eitherSpelling).matches()) {
      return Optional.empty();
    }
    String digits = eitherSpelling.replace(":", "").replace("-", "");
    return Optional.of(
        new UUID(
            HexFormat.fromHexDigitsToLong(digits, 0, 16),
            HexFormat.fromHexDigitsToLong(digits, 16, 32)));
  }
}
