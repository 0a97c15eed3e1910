package dev.craid.disk.iscsi;

import java.nio.ByteBuffer;

/**
 * A PDU's basic header segment (RFC 7143 section 11), big-endian.
 *
 * <pre>
 *  0 opcode, flags, response, status    20 transfer tag or expected length
 *  4 AHS length, data length (24 bits)  24 CmdSN or StatSN
 *  8 LUN, or ISID and TSIH              28 ExpStatSN or ExpCmdSN
 * 16 task tag                           32 CDB, or MaxCmdSN, DataSN, buffer offset, length
 * </pre>
 */
final class Header {
  static final int BYTES = 48;
  static final int NO_TAG = -1;
  static final int IMMEDIATE = 0x40;
  static final int FINAL = 0x80;

  static final int NOP_OUT = 0x00;
  static final int COMMAND = 0x01;
  static final int TASK_MANAGEMENT = 0x02;
  static final int LOGIN = 0x03;
  static final int DATA_OUT = 0x05;
  static final int LOGOUT = 0x06;
  static final int NOP_IN = 0x20;
  static final int RESPONSE = 0x21;
  static final int TASK_MANAGEMENT_RESPONSE = 0x22;
  static final int LOGIN_RESPONSE = 0x23;
  static final int DATA_IN = 0x25;
  static final int LOGOUT_RESPONSE = 0x26;
  static final int R2T = 0x31;
  static final int ASYNC_MESSAGE = 0x32;
  static final int REJECT = 0x3f;

  static final int RESPONSE_AT = 2;
  static final int STATUS_AT = 3;
  static final int LENGTHS_AT = 4;
  static final int LUN_AT = 8;
  static final int TAG_AT = 16;
  static final int TRANSFER_TAG_AT = 20;
  static final int EXPECTED_LENGTH_AT = 20;
  static final int CMD_SN_AT = 24;
  static final int STAT_SN_AT = 24;
  static final int EXP_STAT_SN_AT = 28;
  static final int EXP_CMD_SN_AT = 28;
  static final int CDB_AT = 32;
  static final int MAX_CMD_SN_AT = 32;
  static final int DATA_SN_AT = 36;
  static final int LOGIN_STATUS_AT = 36;
  static final int ASYNC_EVENT_AT = 36;
  static final int BUFFER_OFFSET_AT = 40;
  static final int DESIRED_LENGTH_AT = 44;

  private final ByteBuffer fields;

  Header(byte[] bytes) {
    fields = ByteBuffer.wrap(bytes);
  }

  Header(int opcode, int flags) {
    this(new byte[BYTES]);
    fields.put(0, (byte) opcode).put(1, (byte) flags);
  }

  byte[] bytes() {
    return fields.array();
  }

  int opcode() {
    return byteAt(0) & 0x3f;
  }

  boolean has(int flags) {
    return (byteAt(1) & flags) != 0;
  }

  int dataBytes() {
    return intAt(LENGTHS_AT) & 0xffffff;
  }

  int tag() {
    return intAt(TAG_AT);
  }

  int byteAt(int at) {
    return fields.get(at) & 0xff;
  }

  int intAt(int at) {
    return fields.getInt(at);
  }

  long longAt(int at) {
    return fields.getLong(at);
  }

  Header putInt(int at, int value) {
    fields.putInt(at, value);
    return this;
  }

  Header putLong(int at, long value) {
    fields.putLong(at, value);
    return this;
  }

  Header put(int at, byte[] value) {
    fields.put(at, value);
    return this;
  }
}
