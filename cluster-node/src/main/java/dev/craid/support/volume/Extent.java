package dev.craid.support.volume;

/** The array's bytes from {@code startBytes} up to, but not including, {@code endBytes}. */
public record Extent(long startBytes, long endBytes) {
  public static final Extent NONE = new Extent(0, 0);
  public static final Extent ALL = new Extent(0, Long.MAX_VALUE);

  public long lengthBytes() {
    return endBytes - startBytes;
  }

  public boolean isEmpty() {
    return endBytes <= startBytes;
  }

  public boolean overlaps(long offsetBytes, long lengthBytes) {
    return offsetBytes < endBytes && startBytes < offsetBytes + lengthBytes && !isEmpty();
  }

  /** The smallest extent that holds both. */
  public Extent span(Extent other) {
    return isEmpty()
        ? other
        : new Extent(Math.min(startBytes, other.startBytes), Math.max(endBytes, other.endBytes));
  }
}
