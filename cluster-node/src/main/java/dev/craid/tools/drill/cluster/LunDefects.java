package dev.craid.tools.drill.cluster;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.craid.tools.drill.judge.Sectors;
import java.io.DataInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.NavigableSet;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentSkipListSet;
import java.util.concurrent.atomic.LongAdder;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Gives a healthy LUN bad sectors and lost paths, from inside its relay, and so with no root.
 *
 * <p>A read of a bad sector is sent on with an address past the LUN's end, and the target's refusal
 * is turned into a medium error. So the target keeps all of iSCSI's counters. A write mends the
 * sector, as a disk's remapping does. The connections have no digests.
 */
public final class LunDefects {
  private static final Pattern INITIATOR = Pattern.compile("InitiatorName=([^\\x00]*)");

  // RFC 7143, section 11.
  private static final int HEADER_BYTES = 48;
  private static final int LENGTHS_OFFSET = 4;
  private static final int TASK_TAG_OFFSET = 16;
  private static final int CDB_OFFSET = 32;
  private static final int OPCODE_BITS = 0x3f;
  private static final int SCSI_COMMAND = 0x01;
  private static final int LOGIN_REQUEST = 0x03;
  private static final int SCSI_RESPONSE = 0x21;

  // The commands that craid uses for data, and sense data in the fixed format, after its length.
  private static final byte READ_16 = (byte) 0x88;
  private static final byte WRITE_16 = (byte) 0x8a;
  private static final byte WRITE_SAME_16 = (byte) 0x93;
  private static final int ADDRESS_OFFSET = CDB_OFFSET + 2;
  private static final int COUNT_OFFSET = CDB_OFFSET + 10;
  private static final int SENSE_KEY_OFFSET = HEADER_BYTES + 2 + 2;
  private static final int SENSE_CODE_OFFSET = HEADER_BYTES + 2 + 12;
  private static final byte MEDIUM_ERROR = 0x03;
  private static final short OUT_OF_RANGE = 0x2100;
  private static final short UNRECOVERED_READ_ERROR = 0x1100;

  private final NavigableSet<Long> badSectors = new ConcurrentSkipListSet<>();
  private final Set<String> cutOff = ConcurrentHashMap.newKeySet();
  private final LongAdder failedReads = new LongAdder();

  /** The name with which a drill's node logs in. */
  static String initiatorOf(String node) {
    return "iqn.2026-01.dev.craid:drill-" + node;
  }

  public void spoil(long sector) {
    badSectors.add(sector);
  }

  public int badSectors() {
    return badSectors.size();
  }

  public long takeFailedReads() {
    return failedReads.sumThenReset();
  }

  /** Nothing passes between this LUN and the node, and neither is told. */
  public void cutOff(DrillNode node) {
    cutOff.add(initiatorOf(node.name));
  }

  public void reconnect(DrillNode node) {
    cutOff.remove(initiatorOf(node.name));
  }

  TcpRelay.Tap newTap() {
    return new PduTap();
  }

  private final class PduTap implements TcpRelay.Tap {
    private final Set<Integer> doomedTasks = ConcurrentHashMap.newKeySet();
    private volatile String initiator = "";

    @Override
    public boolean isCut() {
      return cutOff.contains(initiator);
    }

    @Override
    public byte[] next(InputStream in, boolean fromClient) throws IOException {
      byte[] bytes = read(new DataInputStream(in));
      ByteBuffer pdu = ByteBuffer.wrap(bytes);
      switch (pdu.get(0) & OPCODE_BITS) {
        case LOGIN_REQUEST -> {
          Matcher name = INITIATOR.matcher(new String(bytes, ISO_8859_1));
          initiator = name.find() ? name.group(1) : initiator;
        }
        case SCSI_COMMAND -> onCommand(pdu);
        case SCSI_RESPONSE -> onResponse(pdu);
        default -> {}
      }
      return bytes;
    }

    private void onCommand(ByteBuffer pdu) {
      byte operation = pdu.get(CDB_OFFSET);
      if (operation != READ_16 && operation != WRITE_16 && operation != WRITE_SAME_16) {
        return;
      }
      long first = pdu.getLong(ADDRESS_OFFSET);
      Set<Long> hit = badSectors.subSet(first, first + pdu.getInt(COUNT_OFFSET));
      if (operation != READ_16) {
        hit.clear();
      } else if (!hit.isEmpty()) {
        doomedTasks.add(pdu.getInt(TASK_TAG_OFFSET));
        pdu.putLong(ADDRESS_OFFSET, 2L * DrillDisk.BYTES / Sectors.BYTES);
      }
    }

    private void onResponse(ByteBuffer pdu) {
      if (doomedTasks.remove(pdu.getInt(TASK_TAG_OFFSET))
          && pdu.limit() >= SENSE_CODE_OFFSET + Short.BYTES
          && pdu.getShort(SENSE_CODE_OFFSET) == OUT_OF_RANGE) {
        pdu.put(SENSE_KEY_OFFSET, MEDIUM_ERROR).putShort(SENSE_CODE_OFFSET, UNRECOVERED_READ_ERROR);
        failedReads.increment();
      }
    }
  }

  /** A header, more header in words of four bytes, and data that is padded to such words. */
  private static byte[] read(DataInputStream in) throws IOException {
    var header = new byte[HEADER_BYTES];
    in.readFully(header);
    int lengths = ByteBuffer.wrap(header).getInt(LENGTHS_OFFSET);
    int restBytes = 4 * ((lengths >>> 24) + Math.ceilDiv(lengths & 0xffffff, 4));
    byte[] pdu = Arrays.copyOf(header, HEADER_BYTES + restBytes);
    in.readFully(pdu, HEADER_BYTES, restBytes);
    return pdu;
  }
}
