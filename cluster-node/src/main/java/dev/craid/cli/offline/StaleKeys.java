package dev.craid.cli.offline;

import java.util.HashSet;
import java.util.Set;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.Option;
import picocli.CommandLine.TypeConversionException;

/** The offline commands' way past SCSI reservation keys that dead nodes left behind. */
public final class StaleKeys {
  @Option(
      names = "--evict-keys",
      paramLabel = "KEY",
      split = ",",
      converter = Hex.class,
      description = "Remove these iSCSI reservation keys, whose holders you know to be gone.")
  public Set<Long> keys = new HashSet<>();

  static final class Hex implements ITypeConverter<Long> {
    @Override
    public Long convert(String text) {
      if (!text.matches("0x\\p{XDigit}{1,16}")) {
        throw new TypeConversionException("'" + text + "' is not a key such as 0x1f2e3d");
      }
      return Long.parseUnsignedLong(text.substring(2), 16);
    }
  }
}
