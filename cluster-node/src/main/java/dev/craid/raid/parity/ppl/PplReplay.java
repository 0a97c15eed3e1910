package dev.craid.raid.parity.ppl;

import dev.craid.disk.BlockingIo;
import dev.craid.md.FormatException;
import dev.craid.md.PplArea;
import dev.craid.md.PplHeader;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import dev.craid.raid.parity.math.Parity;
import dev.craid.raid.parity.math.Row;
import dev.craid.raid.parity.row.RowIo;
import dev.craid.support.task.Waits;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.ByteBufUtil;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.Optional;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Makes the parity right again where the partial parity logs say that a write was under way. */
public final class PplReplay {
  private static final Logger LOG = LoggerFactory.getLogger(PplReplay.class);

  private PplReplay() {}

  /** A log that is torn was being written, and so none of its writes had begun. */
  public static void run(BlockingIo io, Roster roster, boolean force) throws IOException {
    var errors = new ArrayDeque<MemberFailure>();
    var rows = new RowIo(io, roster, Set.of(), (failure, _, _) -> errors.add(failure));
    for (Member member : roster.writable()) {
      Optional<PplArea.Found> found = PplArea.of(member.stored()).newest(rows.io, member.disk());
      if (found.isEmpty()) {
        continue;
      }
      long at = found.get().partialOffsetBytes();
      for (PplHeader.Entry entry : found.get().header().entries()) {
        byte[] partial =
            entry.partialBytes() == 0
                ? new byte[0]
                : rows.io.read(member.disk(), at, entry.partialBytes());
        if (PplHeader.checksum(ByteBuffer.wrap(partial)) == entry.checksum()) {
          try {
            replay(rows, roster, member, entry, partial);
          } catch (RowIo.UnreadableRow e) {
            if (!force) {
              throw e;
            }
            LOG.warn("a row of a member that is being built is given up: {}", e.getMessage());
          }
        }
        // Its parity may be wrong now. That does no harm once the member counts as lost.
        if (!errors.isEmpty() && !force) {
          throw errors.remove();
        }
        at += partial.length;
      }
    }
  }

  private static void replay(
      RowIo rows, Roster roster, Member logger, PplHeader.Entry entry, byte[] partial)
      throws IOException {
    ParityLayout layout = rows.layout;
    int length = partial.length > 0 ? partial.length : entry.dataBytes() / layout.dataDisks();
    long offset = entry.dataSector() * Member.SECTOR_BYTES;
    if (entry.dataSector() < 0
        || entry.dataSector() >= layout.arraySizeBytes() / Member.SECTOR_BYTES
        || length <= 0
        || length % Member.SECTOR_BYTES != 0
        || length > layout.runBytes(offset)
        || entry.dataBytes() < length
        || entry.dataBytes() % length != 0
        || layout.dataIndex(offset) + entry.dataBytes() / length > layout.dataDisks()
        || layout.stripeAt(layout.memberOffsetBytes(offset, 0)).p() != logger.role()) {
      throw new FormatException(
          logger.disk()
              + ": the partial parity log has an entry that craid does not understand; replay it under Linux");
    }
    try (Row row = rows.blank(layout.memberOffsetBytes(offset, 0), length);
        Row parity = row.blank()) {
      int first = layout.dataIndex(offset);
      int[] changed =
          IntStream.range(first, first + entry.dataBytes() / length)
              .map(row.stripe::dataRole)
              .toArray();
      rows.fetch(row, IntStream.of(changed));
      // Without a chunk that was being written, any parity is as good as another.
      if (IntStream.of(changed).allMatch(row::has)) {
        ByteBuf sum = parity.allocate(row.stripe.p()).setZero(0, length).setBytes(0, partial);
        Parity.xor(Stream.concat(Stream.of(sum), row.roles().mapToObj(row::get)).toList(), sum);
        Waits.all(rows.startWrite(parity, false));
      }
      for (Member member : roster.beingBuilt()) {
        catchUp(rows, member, row);
      }
    }
  }

  /** The write may have missed a member that is being built, before its checkpoint. */
  private static void catchUp(RowIo rows, Member member, Row range) throws IOException {
    try (Row row = range.blank()) {
      rows.read(row, new int[] {member.role()}, true);
      byte[] bytes = ByteBufUtil.getBytes(row.get(member.role()), 0, row.lengthBytes);
      Waits.get(
          rows.io.startWrite(
              member.disk(), member.dataOffsetBytes() + row.offsetBytes, bytes, false));
    }
  }
}
