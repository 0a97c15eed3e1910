package dev.craid.cli.value;

import java.math.BigDecimal;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.TypeConversionException;

/** Sizes in mdadm's units: powers of 1024, KiB when there is no suffix, and s for sectors. */
public final class Sizes {
  private static final String UNITS = "BKMGTPE";
  private static final Pattern SIZE =
      Pattern.compile("(?i)(\\d{1,20}(?:\\.\\d{1,20})?) ?(?:([kmgtp])(?:i?b?)|([bs]))?");

  private Sizes() {}

  /** Converts an option to bytes. */
  public static final class Bytes implements ITypeConverter<Long> {
    @Override
    public Long convert(String text) {
      return parse(text);
    }
  }

  /** Converts an option to bytes a second. It may end in /s. */
  public static final class Rate implements ITypeConverter<Long> {
    @Override
    public Long convert(String text) {
      return parse(text.replaceFirst("/s$", ""));
    }
  }

  public static long parse(String text) {
    Matcher size = SIZE.matcher(text.strip());
    if (!size.matches()) {
      throw new TypeConversionException("'" + text + "' is not a size such as 512K, 64M or 2GiB");
    }
    String suffix = size.group(2) != null ? size.group(2) : size.group(3);
    String unit = suffix == null ? "K" : suffix.toUpperCase(Locale.ROOT);
    long unitBytes = unit.equals("S") ? 512 : 1L << (10 * UNITS.indexOf(unit));
    try {
      return new BigDecimal(size.group(1)).multiply(BigDecimal.valueOf(unitBytes)).longValueExact();
    } catch (ArithmeticException e) {
      throw new TypeConversionException(
          "'" + text + "' is not a whole number of bytes below 8 EiB");
    }
  }

  /** For people: 512 B, 64 MiB, 1.5 GiB. */
  public static String format(long bytes) {
    if (bytes < 1024) {
      return bytes + " B";
    }
    int power = (63 - Long.numberOfLeadingZeros(bytes)) / 10;
    long unitBytes = 1L << (10 * power);
    String number =
        bytes % unitBytes == 0
            ? Long.toString(bytes / unitBytes)
            : String.format(Locale.ROOT, "%.1f", (double) bytes / unitBytes);
    return number + " " + UNITS.charAt(power) + "iB";
  }
}
