package dev.craid.sim;

/** A sector of a simulated disk that fails every read of it until it is written. */
public final class BadSector {
  private volatile boolean mended;

  public BadSector(SimDisks rack, String disk, long offsetBytes) {
    rack.fail(
        op -> {
          boolean hit =
              op.on(disk) && op.offset() <= offsetBytes && offsetBytes < op.offset() + op.length();
          if (hit && op.kind() == DiskOp.OpKind.WRITE) {
            mended = true;
          }
          return hit && !mended;
        });
  }

  public boolean isMended() {
    return mended;
  }
}
