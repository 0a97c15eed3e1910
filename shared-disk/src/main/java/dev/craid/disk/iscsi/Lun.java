package dev.craid.disk.iscsi;

import static java.nio.charset.StandardCharsets.US_ASCII;

import io.netty.buffer.ByteBufUtil;
import io.netty.buffer.Unpooled;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.TreeSet;

/**
 * What a logical unit says about itself.
 *
 * @param maker its vendor, product and revision
 * @param identity its designators and serial number
 * @param writeSameBytes the longest WRITE SAME to send; 0 where that command is not safe
 * @param unmapsToZeros whether WRITE SAME may give space back, and the range then reads as zeros
 * @param reservations whether it has persistent reservations that are not known to be faulty
 * @param tested whether it is tgt or LIO by its own account, whose fences the tests prove
 */
record Lun(
    String maker,
    String identity,
    int blockBytes,
    int transferBytes,
    int writeSameBytes,
    boolean unmapsToZeros,
    boolean reservations,
    Family family,
    boolean tested) {
  /** Whose ways a target has. */
  enum Family {
    /** It lacks PREEMPT AND ABORT, and is taken to share tgt's other gaps. */
    TGT,
    /** Linux's target, under any vendor's name. */
    LIO,
    STANDARD
  }

  static final int MAX_TRANSFER_BYTES = 1 << 20;
  private static final int MAX_WRITE_SAME_BYTES = 16 << 20;

  private static final int INQUIRY = 0x12;
  private static final int MODE_SENSE_6 = 0x1a;
  private static final int SERVICE_ACTION_IN = 0x9e;
  private static final int READ_CAPACITY_16 = 0x10;
  private static final int SUPPORTED_PAGES = 0x00;
  private static final int SERIAL_NUMBER_PAGE = 0x80;
  private static final int IDENTIFICATION_PAGE = 0x83;
  private static final int BLOCK_LIMITS_PAGE = 0xb0;
  private static final int PROVISIONING_PAGE = 0xb2;
  private static final int CACHING_PAGE = 0x08;
  private static final int CONTROL_PAGE = 0x0a;

  /** Asks the LUN, and changes nothing on it. */
  static Lun probe(Link link, boolean writable) throws IOException {
    ByteBuffer standard = link.query(Command.newCdb(INQUIRY, 0).put(4, (byte) 96), 96);
    if (standard.limit() < 32 || standard.get(0) != 0) {
      throw new NotAdmittedException(
          "the target has no disk at this LUN for the initiator " + link.nexus().name());
    }
    ByteBuffer capacity = capacity(link);
    int blockBytes = capacity.getInt(8);
    ByteBuffer limits = vitalData(link, BLOCK_LIMITS_PAGE);
    long transferBlocks = limits.limit() >= 12 ? Integer.toUnsignedLong(limits.getInt(8)) : 0;
    long sameBlocks = limits.limit() >= 44 ? limits.getLong(36) : 0;
    ByteBuffer provisioning = vitalData(link, PROVISIONING_PAGE);
    boolean unmapsToZeros =
        (capacity.get(14) & 0xc0) == 0xc0 // LBPME and LBPRZ
            && provisioning.limit() > 5
            && (provisioning.get(5) & 0x40) != 0; // LBPWS
    var reservations = new Reservations(link);
    String vendor = text(standard, 8, 8);
    String product = text(standard, 16, 16);
    // istgt 0.4 offers reservations, but removing one key there removes another's instead.
    boolean istgt = vendor.equals("FreeBSD") && product.equals("iSCSI DISK");
    boolean reserves = !istgt && reservations.areOffered();
    boolean lio = vendor.equals("LIO-ORG") || hasControlPageOfLio(link);
    boolean cannotAbort = !lio && reserves && writable && !reservations.canAbort();
    boolean tgtLike = !lio && (vendor.equals("IET") || cannotAbort);
    // Behind TCMU is a program that may serve the disk from other hosts too.
    boolean tested =
        vendor.equals("LIO-ORG")
            ? !product.startsWith("TCMU")
            : vendor.equals("IET") && (cannotAbort || !writable);
    return new Lun(
        String.join(" ", vendor, product, standard.limit() < 36 ? "" : text(standard, 32, 4)),
        identity(link),
        blockBytes,
        limit(transferBlocks, blockBytes, MAX_TRANSFER_BYTES),
        // tgt runs WRITE SAME and UNMAP for anyone, reserved or not.
        reserves && tgtLike ? 0 : limit(sameBlocks, blockBytes, MAX_WRITE_SAME_BYTES),
        unmapsToZeros,
        reserves,
        lio ? Family.LIO : tgtLike ? Family.TGT : Family.STANDARD,
        tested);
  }

  /** Whether to preempt with PREEMPT AND ABORT, which tgt lacks and which can deadlock LIO. */
  boolean aborts() {
    return family == Family.STANDARD;
  }

  static boolean isWriteProtected(Link link) throws IOException {
    ByteBuffer modes = modeSense(link, CACHING_PAGE);
    return modes.limit() >= 4 && (modes.get(2) & 0x80) != 0; // WP
  }

  static long sizeBytes(Link link) throws IOException {
    ByteBuffer capacity = capacity(link);
    return (capacity.getLong(0) + 1) * capacity.getInt(8);
  }

  /** Whether a write with FUA is known to be durable with no SYNCHRONIZE CACHE after it. */
  static boolean honoursFua(Link link) throws IOException {
    ByteBuffer modes = modeSense(link, CACHING_PAGE);
    return modes.limit() >= 4 && (modes.get(2) & 0x10) != 0; // DPOFUA
  }

  /** Whether all initiators share one task set (TST 0), so that a barrier waits for them all. */
  static boolean sharesTaskSet(Link link) throws IOException {
    ByteBuffer page = controlPage(link);
    return page.limit() > 2 && (page.get(2) & 0xe0) == 0;
  }

  /** No setting changes LIO's endless busy timeout, or its self-test of 30 seconds. */
  private static boolean hasControlPageOfLio(Link link) throws IOException {
    ByteBuffer page = controlPage(link);
    return page.limit() >= 12 && page.getInt(8) == 0xffff_001e;
  }

  private static ByteBuffer controlPage(Link link) throws IOException {
    ByteBuffer modes = modeSense(link, CONTROL_PAGE);
    int at = modes.limit() < 4 ? 4 : 4 + (modes.get(3) & 0xff);
    return modes.limit() > at && (modes.get(at) & 0x3f) == CONTROL_PAGE
        ? modes.slice(at, modes.limit() - at)
        : ByteBuffer.allocate(0);
  }

  private static ByteBuffer capacity(Link link) throws IOException {
    ByteBuffer data =
        link.query(Command.newCdb(SERVICE_ACTION_IN, READ_CAPACITY_16).putInt(10, 32), 32);
    if (data.limit() < 16 || data.getLong(0) < 0 || data.getLong(0) >= 1L << 50) {
      throw new IOException("the LUN gives no valid size in READ CAPACITY(16)");
    }
    if (data.getInt(8) != 512 && data.getInt(8) != 4096) {
      throw new IOException("the LUN has " + data.getInt(8) + "-byte blocks; use 512 or 4096");
    }
    return data;
  }

  private static String identity(Link link) throws IOException {
    var names = new TreeSet<String>();
    ByteBuffer page = vitalData(link, IDENTIFICATION_PAGE);
    for (int at = 4; at + 4 <= page.limit(); at += 4 + (page.get(at + 3) & 0xff)) {
      int end = Math.min(page.limit(), at + 4 + (page.get(at + 3) & 0xff));
      if ((page.get(at + 1) & 0x30) == 0) { // It names the logical unit, not a port.
        names.add(hex(page.slice(at + 4, end - at - 4)));
      }
    }
    return String.join(",", names) + "/" + hex(vitalData(link, SERIAL_NUMBER_PAGE));
  }

  /** Empty for a page that the LUN does not list: istgt refuses those without saying why. */
  private static ByteBuffer vitalData(Link link, int page) throws IOException {
    ByteBuffer listed = inquire(link, SUPPORTED_PAGES);
    for (int at = 4; at < listed.limit(); at++) {
      if (listed.get(at) == (byte) page) {
        return inquire(link, page);
      }
    }
    return ByteBuffer.allocate(0);
  }

  private static ByteBuffer inquire(Link link, int page) throws IOException {
    return link.query(
        Command.newCdb(INQUIRY, 1).put(2, (byte) page).putShort(3, (short) 1024), 1024);
  }

  private static ByteBuffer modeSense(Link link, int page) throws IOException {
    return link.query(
        Command.newCdb(MODE_SENSE_6, 0x08).put(2, (byte) page).put(4, (byte) 192), 192);
  }

  private static String text(ByteBuffer bytes, int at, int lengthBytes) {
    return US_ASCII.decode(bytes.slice(at, lengthBytes)).toString().strip();
  }

  private static String hex(ByteBuffer bytes) {
    return ByteBufUtil.hexDump(Unpooled.wrappedBuffer(bytes));
  }

  private static int limit(long blocks, int blockBytes, int mostBytes) {
    return blocks <= 0 || blocks > mostBytes / blockBytes ? mostBytes : (int) blocks * blockBytes;
  }
}
