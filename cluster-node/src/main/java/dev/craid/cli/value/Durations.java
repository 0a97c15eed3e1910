package dev.craid.cli.value;

import java.math.BigDecimal;
import java.time.Duration;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.TypeConversionException;

/** Durations as people type them. A bare number is seconds. */
public final class Durations {
  private static final Pattern PART =
      Pattern.compile(
          "(\\d{1,9}(?:\\.\\d{1,9})?) ?(ms|(?:sec(?:ond)?|min(?:ute)?|hour|day|week)s?|[smhdw]|$) ?");

  private Durations() {}

  /** Also takes "off", as zero. */
  public static final class OrOff implements ITypeConverter<Duration> {
    @Override
    public Duration convert(String text) {
      return text.equalsIgnoreCase("off") ? Duration.ZERO : parse(text);
    }
  }

  public static Duration parse(String text) {
    Matcher part = PART.matcher(text.strip().toLowerCase(Locale.ROOT));
    Duration total = Duration.ZERO;
    do {
      if (!part.lookingAt()) {
        throw new TypeConversionException(
            "'" + text + "' is not a duration such as 500ms, 5s or 1h30m");
      }
      long unitMillis =
          switch (part.group(2).replaceFirst("^(?!ms)(.).*", "$1")) {
            case "ms" -> 1;
            case "m" -> 60_000;
            case "h" -> 3_600_000;
            case "d" -> 86_400_000;
            case "w" -> 604_800_000;
            default -> 1000;
          };
      total =
          total.plusMillis(
              new BigDecimal(part.group(1)).multiply(BigDecimal.valueOf(unitMillis)).longValue());
      part.region(part.end(), part.regionEnd());
    } while (part.regionStart() < part.regionEnd());
    return total;
  }

  /** For people, and in a form that {@link #parse} reads: 500ms, 5s, 2m05s, 1h30m. */
  public static String format(Duration time) {
    if (time.toDays() > 0 && time.equals(Duration.ofDays(time.toDays()))) {
      return time.toDays() + "d";
    }
    if (time.toHours() > 0) {
      return String.format(Locale.ROOT, "%dh%02dm", time.toHours(), time.toMinutesPart());
    }
    if (time.toMinutes() > 0) {
      return String.format(Locale.ROOT, "%dm%02ds", time.toMinutes(), time.toSecondsPart());
    }
    return time.toMillisPart() == 0 ? time.toSeconds() + "s" : time.toMillis() + "ms";
  }
}
