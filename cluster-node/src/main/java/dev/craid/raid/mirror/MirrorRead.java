package dev.craid.raid.mirror;

import dev.craid.disk.BlockingIo;
import dev.craid.disk.Completion;
import dev.craid.raid.badblock.BlockReader;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.path.PathState;
import dev.craid.support.volume.Extent;
import dev.craid.support.volume.Request;
import io.netty.buffer.ByteBuf;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A read. Its pieces run in parallel. One that no copy can give whole leaves the loop, and is put
 * together by a {@link BlockReader}.
 */
final class MirrorRead implements Runnable {
  /** Smaller reads gain nothing from being shared among copies. */
  private static final int MIN_SHARE_BYTES = 256 << 10;

  /** Idle copies take turns by this much of the array, which keeps a stream's requests together. */
  private static final int TURN_SHIFT = 20;

  private final LoopRequests lane;
  private final Request request;
  private int pending;
  private boolean failed;
  private boolean startOver;

  MirrorRead(LoopRequests lane, Request request) {
    this.lane = lane;
    this.request = request;
  }

  @Override
  public void run() {
    if (lane.path.isStopped() || request.isCancelled()) {
      request.fail(Request.Failure.SHUT_DOWN);
      return;
    }
    PathState state = lane.usableState();
    if (state == null) {
      lane.park(this);
      return;
    }
    int length = (int) request.lengthBytes();
    if (request.offsetBytes() + length > state.layout.arraySizeBytes()) {
      request.fail(Request.Failure.OUT_OF_RANGE);
      return;
    }
    int share =
        Math.max(MIN_SHARE_BYTES, Math.ceilDiv(length, state.layout.copies() * 4096) * 4096);
    ByteBuf buffer = lane.loop.allocate(length);
    failed = false;
    startOver = false;
    pending = 1;
    for (int index = 0; index < length; ) {
      long run = state.layout.runBytes(request.offsetBytes() + index);
      int pieceBytes = (int) Math.min(run, Math.min(share, length - index));
      pending++;
      new ReadPiece(state, buffer, index, pieceBytes).readBestCopy();
      index += pieceBytes;
    }
    pieceEnded(buffer);
  }

  private void pieceEnded(ByteBuf buffer) {
    if (--pending > 0) {
      return;
    }
    if (startOver) {
      buffer.release();
      lane.park(this);
    } else if (failed) {
      buffer.release();
      request.fail(Request.Failure.IO_ERROR);
    } else {
      request.succeed(buffer.writerIndex(buffer.capacity()));
    }
  }

  private static BitSet with(@Nullable BitSet roles, int role) {
    BitSet result = roles == null ? new BitSet() : roles;
    result.set(role);
    return result;
  }

  private final class ReadPiece implements Completion {
    private final PathState state;
    private final ByteBuf buffer;
    private final int index;
    private final int lengthBytes;
    private @Nullable BitSet failedRoles;

    /** The roles that failed in some other way than by a read error, and are not asked again. */
    private @Nullable BitSet silentRoles;

    private int role;

    ReadPiece(PathState state, ByteBuf buffer, int index, int lengthBytes) {
      this.state = state;
      this.buffer = buffer;
      this.index = index;
      this.lengthBytes = lengthBytes;
    }

    void readBestCopy() {
      long offset = request.offsetBytes() + index;
      Layout layout = state.layout;
      int first = state.balanceReads ? (int) ((offset >>> TURN_SHIFT) % layout.copies()) : 0;
      PathState.Target best = null;
      int bestCopy = 0;
      for (int step = 0; step < layout.copies(); step++) {
        int copy = (first + step) % layout.copies();
        PathState.Target target = state.inSync(layout.role(offset, copy));
        if (target == null || (failedRoles != null && failedRoles.get(target.role()))) {
          continue;
        }
        if (best == null || cost(target) < cost(best)) {
          best = target;
          bestCopy = copy;
        }
      }
      if (best == null) {
        salvage();
        return;
      }
      if (best.writeMostly() && lane.path.behind.overlaps(offset, lengthBytes)) {
        startOver = true;
        pieceEnded(buffer);
        return;
      }
      role = best.role();
      long diskOffset = best.dataOffsetBytes() + layout.memberOffsetBytes(offset, bestCopy);
      if (state.hasBadBlocks
          && state.roster.on(best.disk()).orElseThrow().isListed(diskOffset, lengthBytes)) {
        moveOn(true);
        return;
      }
      lane.addReads(role, 1);
      best.disk().read(lane.loop, diskOffset, buffer, index, lengthBytes, this);
    }

    /**
     * While copies may differ, a bad block must not change which copy the other blocks come from.
     */
    private void moveOn(boolean badBlock) {
      failedRoles = with(failedRoles, role);
      if (!badBlock) {
        silentRoles = with(silentRoles, role);
      }
      if (badBlock && !state.balanceReads) {
        salvage();
      } else {
        readBestCopy();
      }
    }

    private void salvage() {
      long offset = request.offsetBytes() + index;
      List<Copy> copies =
          state.roster.copies(offset).stream()
              .filter(copy -> copy.member().isInSync())
              .filter(copy -> silentRoles == null || !silentRoles.get(copy.member().role()))
              .toList();
      if (copies.stream().anyMatch(copy -> copy.member().writeMostly())
          && lane.path.behind.overlaps(offset, lengthBytes)) {
        startOver = true;
        pieceEnded(buffer);
        return;
      }
      var range = new Extent(offset, offset + lengthBytes);
      var reader =
          new BlockReader(
              new BlockingIo(lane.loop),
              state.roster.blockBytes(),
              failure -> state.host.readFailed(failure, range));
      Thread.ofVirtual()
          .name("salvage")
          .start(
              () -> {
                Runnable outcome;
                try {
                  boolean lost =
                      !reader
                          .readAny(copies, buffer.slice(index, lengthBytes), new ArrayList<>())
                          .isEmpty();
                  outcome = () -> failed |= lost;
                } catch (MemberFailure failure) {
                  state.host.readFailed(failure, range);
                  outcome = () -> startOver = true;
                } catch (IOException | RuntimeException e) {
                  state.host.lifetime().end(e);
                  outcome = () -> startOver = true;
                }
                lane.loop.executeUnlessStopped(outcome);
                lane.loop.executeUnlessStopped(() -> pieceEnded(buffer));
              });
    }

    private long cost(PathState.Target target) {
      if (!state.balanceReads) {
        return state.writeMostlyLast && target.writeMostly() ? 1 : 0;
      }
      return (target.writeMostly() ? 1L << Integer.SIZE : 0) + lane.reads(target.role());
    }

    @Override
    public void complete(@Nullable IOException problem) {
      lane.addReads(role, -1);
      if (problem instanceof MemberFailure failure) {
        long offset = request.offsetBytes() + index;
        state.host.readFailed(failure, new Extent(offset, offset + lengthBytes));
        if (failure.isDiskFault() && !failure.abandoned()) {
          moveOn(BlockReader.isReadError(failure));
          return;
        }
        // The members have changed, or the disk may still write into this buffer.
        startOver = true;
      }
      pieceEnded(buffer);
    }
  }
}
