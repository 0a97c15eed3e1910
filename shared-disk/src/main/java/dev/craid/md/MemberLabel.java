package dev.craid.md;

import dev.craid.disk.Marks;
import java.io.IOException;
import java.util.UUID;

/** A member is known by the UUID in its superblock, never by its address. */
public final class MemberLabel {
  private MemberLabel() {}

  /** Has the disk used only while it is this member, as {@link Marks#recogniseBy} does. */
  public static void require(Marks disk, UUID member) throws IOException {
    var label = new byte[16];
    Fields.putUuid(Fields.littleEndian(label), 0, member);
    disk.recogniseBy(Superblock.OFFSET_BYTES + SuperblockFormat.DEVICE_UUID, label);
  }
}
