package dev.craid.disk.iscsi;

import static java.nio.charset.StandardCharsets.US_ASCII;

import io.netty.buffer.Unpooled;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.OptionalLong;
import java.util.regex.Pattern;

/**
 * SPC's PERSISTENT RESERVE IN and OUT, for one type: write exclusive, registrants only. A change
 * returns false if the target answers with a reservation conflict.
 */
final class Reservations {
  private static final int IN = 0x5e;
  private static final int READ_KEYS = 0;
  private static final int READ_RESERVATION = 1;
  private static final int READ_FULL_STATUS = 3;

  private static final int OUT = 0x5f;
  private static final int REGISTER = 0;
  private static final int RESERVE = 1;
  private static final int PREEMPT = 4;
  private static final int PREEMPT_AND_ABORT = 5;
  private static final int REGISTER_AND_IGNORE_EXISTING_KEY = 6;

  private static final int REGISTRANTS_ONLY = 5;
  private static final int MAX_KEYS = 1023;
  private static final int PARAMETER_BYTES = 24;
  private static final int MAX_STATUS_BYTES = 0xffff;
  private static final int DESCRIPTOR_BYTES = 24;

  /** An iSCSI TransportID of an initiator port: its format and length, then the name and ISID. */
  private static final Pattern TRANSPORT_ID =
      Pattern.compile("(?s)E...(" + IscsiAddress.NAME + "),i,0x(\\p{XDigit}{12})\0*");

  /** One entry for each registration, and the count of changes since the target started. */
  record Listing(int generation, List<Long> entries) {}

  /** One registration, and who made it through which of the target's ports. */
  record Registrant(long entry, boolean holds, Nexus nexus, int targetPort) {}

  private final Link link;

  Reservations(Link link) {
    this.link = link;
  }

  boolean areOffered() throws IOException {
    return in(READ_KEYS).limit() >= 8;
  }

  /** Tries PREEMPT AND ABORT with a key that this session lacks, so that it cannot take effect. */
  boolean canAbort() throws IOException {
    return !out(PREEMPT_AND_ABORT, 1L << 63, 1L << 63).isIllegal();
  }

  Listing list() throws IOException {
    ByteBuffer data = in(READ_KEYS);
    if (data.limit() < 8 || Integer.toUnsignedLong(data.getInt(4)) > data.limit() - 8) {
      throw new IOException("cannot read the LUN's reservation keys; the limit is " + MAX_KEYS);
    }
    var entries = new ArrayList<Long>();
    for (int i = 0; i < data.getInt(4) / 8; i++) {
      entries.add(data.getLong(8 + 8 * i));
    }
    return new Listing(data.getInt(0), entries);
  }

  /** The registrations that were made over iSCSI. tgt cannot tell. */
  List<Registrant> registrants() throws IOException {
    ByteBuffer data = in(READ_FULL_STATUS, MAX_STATUS_BYTES);
    // LIO cuts a list that is too long without saying so.
    if (data.limit() < 8 || Integer.toUnsignedLong(data.getInt(4)) > MAX_STATUS_BYTES - 1024) {
      throw new IOException("cannot read who is registered with the LUN");
    }
    var found = new ArrayList<Registrant>();
    for (int at = 8; at < 8 + data.getInt(4); ) {
      int idAt = at + DESCRIPTOR_BYTES;
      int idBytes = idAt <= data.limit() ? data.getInt(idAt - 4) : -1;
      if (idBytes < 0 || idBytes > data.limit() - idAt) {
        throw new IOException("the LUN's list of registrants is damaged");
      }
      var id = TRANSPORT_ID.matcher(US_ASCII.decode(data.slice(idAt, idBytes)));
      if (id.matches()) {
        var nexus = new Nexus(id.group(1), Long.parseLong(id.group(2), 16));
        boolean holds = (data.get(at + 12) & 1) != 0;
        found.add(new Registrant(data.getLong(at), holds, nexus, data.getChar(at + 18)));
      }
      at = idAt + idBytes;
    }
    return found;
  }

  /** The entry that holds the reservation, if there is one. */
  OptionalLong holder() throws IOException {
    ByteBuffer data = in(READ_RESERVATION);
    if (data.limit() >= 8 && data.getInt(4) == 0) {
      return OptionalLong.empty();
    }
    if (data.limit() < 22) {
      throw new IOException("cannot read the LUN's reservation");
    }
    if (data.get(21) != REGISTRANTS_ONLY) {
      throw new IOException(
          "other software holds a type %d reservation on the LUN; release that first"
              .formatted(data.get(21) & 0xf));
    }
    return OptionalLong.of(data.getLong(8));
  }

  /** Registers this session whatever its state. The only way back for one that was preempted. */
  void register(long entry) throws IOException {
    if (!accepted(out(REGISTER_AND_IGNORE_EXISTING_KEY, 0, entry))) {
      throw new IOException("the LUN refuses a reservation key; other software may have it locked");
    }
  }

  /** Replaces this session's entry, if it still has it; with 0, removes it. */
  boolean change(long own, long next) throws IOException {
    return accepted(out(REGISTER, own, next));
  }

  boolean reserve(long own) throws IOException {
    return accepted(out(RESERVE, own, 0));
  }

  /** Removes the victim's entries. If one held the reservation, that passes to this session. */
  boolean preempt(long own, long victim, boolean abort) throws IOException {
    return accepted(out(abort ? PREEMPT_AND_ABORT : PREEMPT, own, victim));
  }

  private ByteBuffer in(int action) throws IOException {
    return in(action, 8 + 8 * MAX_KEYS);
  }

  private ByteBuffer in(int action, int maxBytes) throws IOException {
    return link.query(Command.newCdb(IN, action).putShort(7, (short) maxBytes), maxBytes);
  }

  private Reply out(int action, long own, long other) throws IOException {
    var cdb = Command.newCdb(OUT, action).put(2, (byte) REGISTRANTS_ONLY);
    var parameters = Unpooled.wrappedBuffer(new byte[PARAMETER_BYTES]);
    parameters.setLong(0, own).setLong(8, other);
    return link.run(
        new Command(
            cdb.putInt(5, PARAMETER_BYTES), Command.Kind.OUT, parameters, 0, PARAMETER_BYTES));
  }

  private static boolean accepted(Reply reply) throws IOException {
    if (!reply.isGood() && !reply.isConflict()) {
      throw new IOException("a reservation command failed: " + reply.describe());
    }
    return reply.isGood();
  }
}
