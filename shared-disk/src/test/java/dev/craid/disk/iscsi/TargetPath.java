package dev.craid.disk.iscsi;

import dev.craid.testing.Tgt;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;

/** One node's way to a target, with the faults that tests of whole clusters need. */
public final class TargetPath implements AutoCloseable {
  private static final int RESERVE_OUT = 0x5f;
  private static final int SCSI_RESPONSE = 0x21;
  private static final int STATUS_AT = 3;
  private static final int TAG_AT = 16;

  /** A write that waits in the network, and so holds up all that was sent after it. */
  public static final class HeldWrite {
    private final CompletableFuture<Integer> tag = new CompletableFuture<>();
    private final CompletableFuture<Integer> status = new CompletableFuture<>();
    private final CompletableFuture<Boolean> gate;

    private HeldWrite(CompletableFuture<Boolean> gate) {
      this.gate = gate;
    }

    public boolean isHeld() {
      return tag.isDone();
    }

    /** Lets it reach the target, and returns the SCSI status of the answer. Zero is success. */
    public Future<Integer> release() {
      gate.complete(true);
      return status;
    }
  }

  private final Tgt target;
  private final FaultProxy proxy;

  public TargetPath(Tgt target) throws IOException {
    this.target = target;
    proxy = new FaultProxy(target.port());
  }

  public String url() {
    return target.url(proxy.port(), 1);
  }

  public int logins() {
    return proxy.connections.get();
  }

  public void resetConnections() {
    proxy.cut();
  }

  public void hideReservations() {
    proxy.hideReservations();
  }

  /** Makes tgt look like a target of a kind that craid does not know. */
  public void hideVendor() {
    proxy.hideVendor();
  }

  /** Delays each command that registers, reserves or preempts. */
  public void delayReservations(Duration delay) {
    proxy.onRequest =
        pdu -> {
          if (FaultProxy.operation(pdu) == RESERVE_OUT) {
            proxy.gate().completeOnTimeout(true, delay.toMillis(), TimeUnit.MILLISECONDS).join();
          }
        };
  }

  public HeldWrite holdNextWrite() {
    var held = new HeldWrite(proxy.gate());
    proxy.onReply =
        pdu -> {
          if (new Header(pdu).opcode() == SCSI_RESPONSE
              && held.isHeld()
              && held.tag.join() == tagOf(pdu)) {
            held.status.complete(pdu[STATUS_AT] & 0xff);
          }
        };
    proxy.onRequest =
        pdu -> {
          if (FaultProxy.isWrite(pdu) && held.tag.complete(tagOf(pdu))) {
            held.gate.join();
          }
        };
    return held;
  }

  private static int tagOf(byte[] pdu) {
    return ByteBuffer.wrap(pdu).getInt(TAG_AT);
  }

  @Override
  public void close() throws IOException {
    proxy.close();
  }
}
