package dev.craid.disk.iscsi;

import io.netty.buffer.ByteBuf;
import io.netty.channel.Channel;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.zip.CRC32C;

/** Turns a byte stream into PDUs and back: lengths, padding and digests. */
final class Framing {
  /** The largest data segment that a target may send. */
  static final int MAX_SEGMENT_BYTES = 256 * 1024;

  private static final int DIGEST_BYTES = 4;
  private static final byte[] NOTHING = new byte[0];

  /** Where PDUs go. */
  interface Sink {
    /** Takes a piece of a Data-In segment, which counts only once {@link #received} follows. */
    void dataIn(Header header, int segmentOffsetBytes, ByteBuf from, int index, int lengthBytes)
        throws IOException;

    /** Takes a whole, verified PDU. The data of a Data-In has gone to {@link #dataIn}. */
    void received(Header header, byte[] data) throws IOException;
  }

  private enum Part {
    HEADER,
    DATA,
    TRAILER
  }

  private final Sink sink;
  private final CRC32C inCrc = new CRC32C();
  private final CRC32C outCrc = new CRC32C();
  private final byte[] trailer = new byte[3 + DIGEST_BYTES];
  private int headerDigestBytes;
  private int dataDigestBytes;
  private Part part = Part.HEADER;
  private int filledBytes;
  private Header header = newHeader();
  private byte[] data = NOTHING;

  Framing(Sink sink) {
    this.sink = sink;
  }

  void useDigests(boolean onHeaders, boolean onData) {
    headerDigestBytes = onHeaders ? DIGEST_BYTES : 0;
    dataDigestBytes = onData ? DIGEST_BYTES : 0;
  }

  /** Queues a PDU without copying its data, and takes over one reference to that data. */
  void write(Channel channel, Header head, ByteBuf segment) {
    int lengthBytes = segment.readableBytes();
    head.putInt(Header.LENGTHS_AT, lengthBytes);
    ByteBuf front = channel.alloc().ioBuffer(Header.BYTES + DIGEST_BYTES).writeBytes(head.bytes());
    if (headerDigestBytes > 0) {
      outCrc.reset();
      outCrc.update(head.bytes());
      front.writeIntLE((int) outCrc.getValue());
    }
    queue(channel, front);
    int padBytes = -lengthBytes & 3;
    if (lengthBytes == 0 || padBytes + dataDigestBytes == 0) {
      queue(channel, segment);
      return;
    }
    ByteBuf back = channel.alloc().ioBuffer(trailer.length).writeZero(padBytes);
    if (dataDigestBytes > 0) {
      outCrc.reset();
      outCrc.update(segment.nioBuffer());
      outCrc.update(back.nioBuffer());
      back.writeIntLE((int) outCrc.getValue());
    }
    queue(channel, segment);
    queue(channel, back);
  }

  private static void queue(Channel channel, ByteBuf bytes) {
    if (bytes.isReadable()) {
      var _ = channel.write(bytes, channel.voidPromise());
    } else {
      bytes.release();
    }
  }

  /** Consumes all of the bytes. After a failure the stream is beyond repair. */
  void read(ByteBuf in) throws IOException {
    while (in.isReadable()) {
      switch (part) {
        case HEADER -> readHeader(in);
        case DATA -> readData(in);
        case TRAILER -> readTrailer(in);
      }
    }
  }

  private void readHeader(ByteBuf in) throws IOException {
    if (!fill(in, header.bytes(), Header.BYTES + headerDigestBytes)) {
      return;
    }
    inCrc.reset();
    if (headerDigestBytes > 0) {
      inCrc.update(header.bytes(), 0, Header.BYTES);
      verify(header.bytes(), Header.BYTES, "header");
      inCrc.reset();
    }
    // No PDU from a target has additional header segments.
    if (header.byteAt(Header.LENGTHS_AT) != 0 || header.dataBytes() > MAX_SEGMENT_BYTES) {
      throw new ProtocolException("the reply is not iSCSI, or is longer than was agreed");
    }
    if (header.dataBytes() == 0) {
      deliver();
    } else {
      data = header.opcode() == Header.DATA_IN ? NOTHING : new byte[header.dataBytes()];
      part = Part.DATA;
    }
  }

  private void readData(ByteBuf in) throws IOException {
    int count = Math.min(in.readableBytes(), header.dataBytes() - filledBytes);
    if (dataDigestBytes > 0) {
      inCrc.update(in.nioBuffer(in.readerIndex(), count));
    }
    if (header.opcode() == Header.DATA_IN) {
      sink.dataIn(header, filledBytes, in, in.readerIndex(), count);
      in.skipBytes(count);
    } else {
      in.readBytes(data, filledBytes, count);
    }
    filledBytes += count;
    if (filledBytes == header.dataBytes()) {
      filledBytes = 0;
      part = Part.TRAILER;
      readTrailer(in); // It may be empty.
    }
  }

  private void readTrailer(ByteBuf in) throws IOException {
    int padBytes = -header.dataBytes() & 3;
    if (!fill(in, trailer, padBytes + dataDigestBytes)) {
      return;
    }
    if (dataDigestBytes > 0) {
      inCrc.update(trailer, 0, padBytes);
      verify(trailer, padBytes, "data");
    }
    deliver();
  }

  private boolean fill(ByteBuf in, byte[] to, int wantedBytes) {
    int count = Math.min(in.readableBytes(), wantedBytes - filledBytes);
    in.readBytes(to, filledBytes, count);
    filledBytes += count;
    if (filledBytes < wantedBytes) {
      return false;
    }
    filledBytes = 0;
    return true;
  }

  private void verify(byte[] bytes, int at, String what) throws ProtocolException {
    if (ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN).getInt(at)
        != (int) inCrc.getValue()) {
      throw new ProtocolException("a reply has a wrong " + what + " digest");
    }
  }

  private void deliver() throws IOException {
    Header whole = header;
    byte[] itsData = data;
    header = newHeader();
    data = NOTHING;
    part = Part.HEADER;
    sink.received(whole, itsData);
  }

  private static Header newHeader() {
    return new Header(new byte[Header.BYTES + DIGEST_BYTES]);
  }
}
