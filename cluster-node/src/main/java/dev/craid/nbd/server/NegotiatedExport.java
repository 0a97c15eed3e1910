package dev.craid.nbd.server;

import static dev.craid.nbd.NbdProtocol.CMD_FLAG_DF;
import static dev.craid.nbd.NbdProtocol.CMD_FLAG_FUA;
import static dev.craid.nbd.NbdProtocol.CMD_FLAG_NO_HOLE;
import static dev.craid.nbd.NbdProtocol.CMD_FLUSH;
import static dev.craid.nbd.NbdProtocol.CMD_READ;
import static dev.craid.nbd.NbdProtocol.CMD_TRIM;
import static dev.craid.nbd.NbdProtocol.CMD_WRITE;
import static dev.craid.nbd.NbdProtocol.CMD_WRITE_ZEROES;

import dev.craid.nbd.NbdProtocol;
import dev.craid.support.volume.Export;
import dev.craid.support.volume.Request.Kind;
import org.jspecify.annotations.Nullable;

/** What a handshake settled, and which requests that allows. */
record NegotiatedExport(
    Export export,
    boolean readOnly,
    boolean structuredReplies,
    boolean encrypted,
    boolean forwarded) {
  /** Why a request is refused without reaching the volume. */
  enum Objection {
    UNKNOWN_COMMAND(NbdProtocol.EINVAL, "this command is not supported"),
    UNKNOWN_FLAG(NbdProtocol.EINVAL, "a flag does not apply to this command"),
    READ_ONLY(NbdProtocol.EPERM, "the export is read-only"),
    EMPTY(NbdProtocol.EINVAL, "the length is zero"),
    TOO_LONG(NbdProtocol.EINVAL, "the length is above the maximum payload size"),
    UNALIGNED(NbdProtocol.EINVAL, "offset and length must be multiples of the minimum block size"),
    PAST_END(NbdProtocol.EINVAL, "the range goes past the end of the export"),
    WRITE_PAST_END(NbdProtocol.ENOSPC, "the range goes past the end of the export");

    final int error;
    final String message;

    Objection(int error, String message) {
      this.error = error;
      this.message = message;
    }
  }

  int transmissionFlags() {
    return NbdProtocol.FLAG_HAS_FLAGS
        | NbdProtocol.FLAG_SEND_FLUSH
        | NbdProtocol.FLAG_SEND_FUA
        | NbdProtocol.FLAG_CAN_MULTI_CONN
        | (structuredReplies ? NbdProtocol.FLAG_SEND_DF : 0) // A read is always one chunk.
        | (readOnly
            ? NbdProtocol.FLAG_READ_ONLY
            : (export.volume().discards() ? NbdProtocol.FLAG_SEND_TRIM : 0)
                | NbdProtocol.FLAG_SEND_WRITE_ZEROES);
  }

  /** What the request asks of a volume, or null for a command that is not supported. */
  static @Nullable Kind kindOf(RequestHeader header) {
    return switch (header.command()) {
      case CMD_READ -> Kind.READ;
      case CMD_WRITE -> Kind.WRITE;
      case CMD_FLUSH -> Kind.FLUSH;
      case CMD_TRIM -> Kind.DISCARD;
      case CMD_WRITE_ZEROES -> header.has(CMD_FLAG_NO_HOLE) ? Kind.WRITE_ZEROES : Kind.DISCARD;
      default -> null;
    };
  }

  static Objection pastEnd(int command) {
    boolean writes = command == CMD_WRITE || command == CMD_WRITE_ZEROES;
    return writes ? Objection.WRITE_PAST_END : Objection.PAST_END;
  }

  @Nullable Objection objectionTo(RequestHeader header) {
    int command = header.command();
    if (kindOf(header) == null) {
      return Objection.UNKNOWN_COMMAND;
    }
    if (header.has(~allowedFlags(command))) {
      return Objection.UNKNOWN_FLAG;
    }
    if (command == CMD_FLUSH) {
      return null;
    }
    if (readOnly && command != CMD_READ) {
      return Objection.READ_ONLY;
    }
    long offsetBytes = header.offsetBytes();
    long lengthBytes = header.lengthBytes();
    if (lengthBytes == 0) {
      return Objection.EMPTY;
    }
    if (command == CMD_READ && lengthBytes > NbdLimits.MAX_PAYLOAD_BYTES) {
      return Objection.TOO_LONG;
    }
    if (((offsetBytes | lengthBytes) & (export.volume().blockBytes() - 1)) != 0) {
      return Objection.UNALIGNED;
    }
    boolean inside = offsetBytes >= 0 && offsetBytes <= export.volume().sizeBytes() - lengthBytes;
    return inside ? null : pastEnd(command);
  }

  private int allowedFlags(int command) {
    return CMD_FLAG_FUA
        | (command == CMD_WRITE_ZEROES ? CMD_FLAG_NO_HOLE : 0)
        | (command == CMD_READ && structuredReplies ? CMD_FLAG_DF : 0);
  }
}
