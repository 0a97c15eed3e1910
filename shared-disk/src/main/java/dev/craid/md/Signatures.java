package dev.craid.md;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Optional;

/** Recognises what a disk already holds, by the magic numbers of common formats. */
public final class Signatures {
  private static final int PAGE_BYTES = 4096;
  private static final String MD_MAGIC = "fc4e2ba9";

  /** Bytes, in hexadecimal, that mark a format. They never cross a page boundary. */
  private record Signature(String what, long offsetBytes, String hex) {
    long pageOffsetBytes() {
      return offsetBytes / PAGE_BYTES * PAGE_BYTES;
    }
  }

  private Signatures() {}

  /** What the disk holds, worded to follow "holds": "an ext4 file system". */
  public static Optional<String> find(BlockingIo io, BlockDevice disk) throws IOException {
    try {
      Optional<Superblock> member = new MemberMetadata(io).readSuperblock(disk);
      if (member.isPresent()) {
        return Optional.of(
            "a member of md array " + member.get().name().replaceAll("\\p{Cc}", "?"));
      }
    } catch (FormatException _) {
      return Optional.of("a damaged md superblock");
    }
    return present(io, disk, false).stream().map(Signature::what).findFirst();
  }

  /** Zeroes every signature that {@link #find} knows, and no other byte. Durable on return. */
  public static void wipe(BlockingIo io, BlockDevice disk) throws IOException {
    for (Signature signature : present(io, disk, true)) {
      byte[] page = readPage(io, disk, signature.pageOffsetBytes());
      int at = (int) (signature.offsetBytes() % PAGE_BYTES);
      Arrays.fill(page, at, at + signature.hex().length() / 2, (byte) 0);
      io.writeDurably(disk, signature.pageOffsetBytes(), page);
    }
  }

  private static List<Signature> present(BlockingIo io, BlockDevice disk, boolean pastBadSectors)
      throws IOException {
    long sizeBytes = disk.sizeBytes() / disk.blockBytes() * disk.blockBytes();
    var pages = new HashMap<Long, byte[]>();
    var found = new ArrayList<Signature>();
    for (Signature signature : known(sizeBytes)) {
      byte[] magic = HexFormat.of().parseHex(signature.hex());
      if (signature.offsetBytes() < 0 || signature.offsetBytes() + magic.length > sizeBytes) {
        continue;
      }
      byte[] page = pages.get(signature.pageOffsetBytes());
      if (page == null) {
        try {
          page = readPage(io, disk, signature.pageOffsetBytes());
        } catch (IOException e) {
          if (!pastBadSectors || e instanceof InterruptedIOException) {
            throw e;
          }
          page = new byte[PAGE_BYTES]; // What cannot be read misleads nobody.
        }
        pages.put(signature.pageOffsetBytes(), page);
      }
      int at = (int) (signature.offsetBytes() % PAGE_BYTES);
      if (Arrays.equals(page, at, at + magic.length, magic, 0, magic.length)) {
        found.add(signature);
      }
    }
    return found;
  }

  /** A disk's last page may be short. */
  private static byte[] readPage(BlockingIo io, BlockDevice disk, long offsetBytes)
      throws IOException {
    long restBytes = (disk.sizeBytes() - offsetBytes) / disk.blockBytes() * disk.blockBytes();
    return io.read(disk, offsetBytes, Math.clamp(restBytes, 0, PAGE_BYTES));
  }

  /** Containers come before what they may contain, and short magic numbers last. */
  private static List<Signature> known(long sizeBytes) {
    var all = new ArrayList<Signature>();
    String member = "a member of an md array with metadata ";
    all.add(new Signature(member + "1.2", Superblock.OFFSET_BYTES, MD_MAGIC));
    all.add(new Signature(member + "1.1", 0, MD_MAGIC));
    all.add(new Signature(member + "1.0", (sizeBytes - 8192) & -4096L, MD_MAGIC));
    all.add(new Signature(member + "0.90", (sizeBytes & -65536L) - 65536, MD_MAGIC));
    all.add(new Signature(member + "0.90", (sizeBytes & -65536L) - 65536, "a92b4efc"));
    all.add(new Signature("a member of a DDF array", sizeBytes - 512, "de11de11"));
    add(all, "a member of an Intel RAID array", "Intel Raid ISM Cfg Sig. ", sizeBytes - 1024);
    add(all, "an LVM physical volume", "LABELONE", 0, 512, 1024, 1536);
    all.add(new Signature("a LUKS volume", 0, "4c554b53babe"));
    all.add(new Signature("a LUKS volume", 16384, "534b554cbabe"));
    all.add(new Signature("a bcache device", 4096 + 24, "c68573f64e1a45ca8265f57f48ba6d81"));
    add(all, "a Ceph BlueStore device", "bluestore block device", 0);
    all.add(new Signature("a qcow2 image", 0, "514649fb"));
    add(all, "an XFS file system", "XFSB", 0);
    add(all, "a btrfs file system", "_BHRfS_M", 65536 + 64);
    add(all, "an OCFS2 file system", "OCFSV2", 1024, 2048, 4096, 8192);
    all.add(new Signature("a GFS2 file system", 65536, "0116197000000001"));
    all.add(new Signature("an F2FS file system", 1024, "1020f5f2"));
    add(all, "a squashfs file system", "hsqs", 0);
    add(all, "an ISO 9660 file system", "CD001", 32769);
    add(all, "swap space", "SWAPSPACE2", 4086, 8182, 16374, 65526);
    add(all, "an NTFS file system", "NTFS    ", 3);
    add(all, "an exFAT file system", "EXFAT   ", 3);
    add(all, "a FAT file system", "FAT32   ", 82);
    add(all, "a FAT file system", "FAT16   ", 54);
    add(all, "a FAT file system", "FAT12   ", 54);
    add(all, "a GPT partition table", "EFI PART", 512, 4096, sizeBytes - 512, sizeBytes - 4096);
    all.add(new Signature("an ext4 file system", 1080, "53ef"));
    all.add(new Signature("a DOS partition table", 510, "55aa"));
    return all;
  }

  private static void add(List<Signature> to, String what, String text, long... offsetsBytes) {
    for (long offsetBytes : offsetsBytes) {
      to.add(new Signature(what, offsetBytes, HexFormat.of().formatHex(text.getBytes(ISO_8859_1))));
    }
  }
}
