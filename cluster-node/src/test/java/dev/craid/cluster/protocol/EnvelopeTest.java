package dev.craid.cluster.protocol;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.lock.state.ValueBlock;
import dev.craid.proto.SyncAction;
import dev.craid.support.error.Refusal;
import dev.craid.support.volume.Extent;
import java.util.HexFormat;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

class EnvelopeTest {
  private static final UUID DISK = UUID.fromString("f1e2d3c4-b5a6-4798-8970-615243342516");
  private static final SyncInfo SCRUBBING =
      new SyncInfo(
          new Extent(1L << 50, (1L << 50) + (32 << 20)),
          true,
          new SyncInfo.Progress(SyncAction.SYNC_ACTION_CHECK, 1L << 50, 1L << 51, 5L << 30));

  static List<Message> messages() {
    return List.of(
        new Message.MetadataUpdated(Long.MAX_VALUE),
        new Message.MetadataAgreed(),
        new Message.Resyncing(SCRUBBING),
        new Message.Resyncing(SyncInfo.IDLE),
        new Message.NewDisk(DISK, 383),
        new Message.ReAdd(DISK, 1),
        new Message.Remove(7),
        new Message.BitmapNeedsSync(),
        new Message.BitmapResize(1L << 52),
        new Message.NoteUpdated());
  }

  @ParameterizedTest
  @MethodSource("messages")
  void survivesTheRoundTrip(Message message) throws Refusal {
    for (Envelope envelope :
        List.of(
            new Envelope(-1, 255, Integer.MIN_VALUE, message), new Envelope(31, 0, 1, message))) {
      byte[] block = envelope.encode();

      assertThat(block).hasSize(ValueBlock.SIZE_BYTES);
      assertThat(Envelope.decode(block)).isEqualTo(envelope);
      assertThat(Envelope.sequenceOf(block)).isEqualTo(envelope.sequence());
    }
  }

  @Test
  void theRoundTripCoversEveryKindOfMessage() {
    assertThat(messages().stream().<Class<?>>map(Message::getClass).distinct())
        .containsExactlyInAnyOrder(Message.class.getPermittedSubclasses());
  }

  /** Nodes of different releases read each other's blocks during a rolling upgrade. */
  @Test
  void theEncodingIsFixed() {
    byte[] block = new Envelope(2, 3, 4, new Message.ReAdd(DISK, 5)).encode();

    assertThat(HexFormat.of().formatHex(block))
        .isEqualTo(
            "0400000002000000"
                + "00".repeat(16)
                + "9847a6b5c4d3e2f11625344352617089"
                + "0500000004000000"
                + "00".repeat(8)
                + "0300000001000000");
  }

  @Test
  void aNewerFormatIsRefusedWithTheWayOut() {
    byte[] block = new Envelope(0, 0, 1, new Message.NoteUpdated()).encode();
    block[60] = 2;

    assertThatThrownBy(() -> Envelope.decode(block))
        .isInstanceOf(Refusal.class)
        .hasMessageContainingAll("format 2", "upgrade this node");
  }

  @Test
  void anUnknownTypeIsRefusedWithTheWayOut() {
    byte[] block = new Envelope(0, 0, 1, new Message.NoteUpdated()).encode();
    block[0] = 99;

    assertThatThrownBy(() -> Envelope.decode(block))
        .isInstanceOf(Refusal.class)
        .hasMessageContainingAll("message type 99", "upgrade this node");
  }

  @Test
  void anUnknownSyncActionStillSuspendsItsWindow() throws Refusal {
    byte[] block = new Envelope(0, 0, 1, new Message.Resyncing(SCRUBBING)).encode();
    block[40] = 99;

    SyncInfo info = ((Message.Resyncing) Envelope.decode(block).message()).info();

    assertThat(info.window()).isEqualTo(SCRUBBING.window());
    assertThat(info.resyncPending()).isTrue();
    assertThat(info.progress().isRunning()).isTrue();
  }
}
