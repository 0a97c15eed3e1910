package dev.craid.raid.parity.journal;

import dev.craid.disk.BlockingIo;
import dev.craid.md.FormatException;
import dev.craid.md.JournalBlock;
import dev.craid.raid.layout.ParityLayout;
import dev.craid.raid.member.Member;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.Roster;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import java.util.TreeMap;

/** What a journal's log holds, as far as that can be read. Nothing is written. */
public final class JournalScan {
  private static final int PAGE_BYTES = JournalBlock.PAGE_BYTES;

  final JournalRing ring;
  final long tailPage;

  // By member offset and role, the journal's page with the newest content.
  final Map<Long, Map<Integer, Long>> withParity = new TreeMap<>();
  final Map<Long, Map<Integer, Long>> dataOnly = new TreeMap<>();

  /** Pages of data or parity that cannot be read. */
  final Set<Long> badPages = new HashSet<>();

  long headPage;
  long sequence;

  private final ParityLayout layout;
  private OptionalLong brokenPage = OptionalLong.empty();
  private boolean lacksStart;

  public JournalScan(BlockingIo io, Roster roster, Member journal) throws IOException {
    layout = (ParityLayout) roster.layout();
    ring = JournalRing.of(io, journal);
    tailPage = JournalRing.tailOf(journal);
    headPage = tailPage;
    Optional<JournalBlock> next = blockAt(tailPage);
    if (next.isEmpty()) {
      lacksStart = brokenPage.isEmpty();
      brokenPage = OptionalLong.of(tailPage);
      return;
    }
    sequence = next.get().sequence();
    // A torn record is skipped. Those at the end are then written over.
    long page = tailPage;
    for (long expected = sequence;
        next.isPresent()
            && next.get().sequence() == expected
            && page - tailPage < ring.area().pages();
        expected++) {
      long nextPage = page + 1 + next.get().pages();
      if (isIntact(next.get(), page + 1)) {
        note(next.get(), page + 1);
        headPage = nextPage;
        sequence = expected + 1;
      }
      page = nextPage;
      next = blockAt(page);
    }
  }

  /** Where the log cannot be followed, so that nobody knows which rows it went on to. */
  public OptionalLong brokenPage() {
    return brokenPage;
  }

  /** Only a journal that writes back has data without parity, which the members never got. */
  public boolean mayLoseWrites(boolean wroteBack) {
    return brokenPage.isPresent()
        ? wroteBack || lacksStart || !dataOnly.isEmpty()
        : dataOnly.values().stream().anyMatch(row -> !Collections.disjoint(row.values(), badPages));
  }

  private Optional<JournalBlock> blockAt(long page) throws IOException {
    try {
      return ring.blockAt(page);
    } catch (MemberFailure failure) {
      failure.requireError();
      brokenPage = OptionalLong.of(page);
      return Optional.empty();
    }
  }

  private boolean isIntact(JournalBlock block, long firstPage) throws IOException {
    byte[] pages = read(firstPage, block.pages());
    int index = 0;
    for (JournalBlock.Payload payload : block.payloads()) {
      for (int checksum : payload.checksums()) {
        ByteBuffer page = ByteBuffer.wrap(pages, index * PAGE_BYTES, PAGE_BYTES);
        if (!badPages.contains(firstPage + index++)
            && checksum != JournalBlock.checksum(ring.area().array(), page)) {
          return false;
        }
      }
    }
    return true;
  }

  private byte[] read(long firstPage, int count) throws IOException {
    try {
      return ring.read(firstPage, count);
    } catch (MemberFailure failure) {
      failure.requireError();
    }
    ByteBuffer pages = ByteBuffer.allocate(count * PAGE_BYTES);
    if (count == 1) {
      badPages.add(firstPage);
    } else {
      for (int index = 0; index < count; index++) {
        pages.put(read(firstPage + index, 1));
      }
    }
    return pages.array();
  }

  private void note(JournalBlock block, long firstPage) throws FormatException {
    long page = firstPage;
    for (JournalBlock.Payload payload : block.payloads()) {
      long offset = offsetOf(payload);
      switch (payload.kind()) {
        case DATA ->
            dataOnly
                .computeIfAbsent(layout.memberOffsetBytes(offset, 0), _ -> new HashMap<>())
                .put(layout.role(offset, 0), page);
        case FLUSH -> dataOnly.remove(offset);
        case PARITY -> {
          // Parity alone is of data from before the tail, which the members have.
          Map<Integer, Long> data = dataOnly.remove(offset);
          if (data != null) {
            List<Integer> roles = layout.stripeAt(offset).parityRoles();
            for (int index = 0; index < roles.size(); index++) {
              data.put(roles.get(index), page + index);
            }
            withParity.computeIfAbsent(offset, _ -> new HashMap<>()).putAll(data);
          }
        }
      }
      page += payload.checksums().size();
    }
  }

  private long offsetOf(JournalBlock.Payload payload) throws FormatException {
    long limit =
        payload.kind() == JournalBlock.Kind.DATA
            ? layout.arraySizeBytes()
            : layout.memberSizeBytes();
    if (payload.sector() < 0
        || payload.sector() >= limit / Member.SECTOR_BYTES
        || payload.sector() * Member.SECTOR_BYTES % PAGE_BYTES != 0
        || (payload.kind() == JournalBlock.Kind.PARITY
            && payload.checksums().size() != layout.parityDisks())) {
      throw new FormatException(
          ring.disk()
              + ": the journal has a block that does not fit this array; replay it under Linux");
    }
    return payload.sector() * Member.SECTOR_BYTES;
  }
}
