package dev.craid.raid.mirror;

import dev.craid.disk.Completion;
import dev.craid.raid.badblock.MemberSectors;
import dev.craid.raid.bitmap.WriteIntentBitmap;
import dev.craid.raid.layout.Layout;
import dev.craid.raid.member.Copy;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberFailure;
import dev.craid.raid.member.MemberFailures;
import dev.craid.raid.member.Sender;
import dev.craid.raid.path.PathState;
import dev.craid.raid.path.WriteOrder;
import dev.craid.raid.path.WritesInFlight;
import dev.craid.support.volume.Extent;
import dev.craid.support.volume.Request;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** A write, zeroing or discard. It is split once, into pieces that each have one set of copies. */
final class MirrorWrite {
  private final LoopRequests lane;
  private final WriteOrder order;
  private final Request request;
  private int pending = 1;
  private Request.@Nullable Failure failure;

  private MirrorWrite(LoopRequests lane, WriteOrder order, Request request) {
    this.lane = lane;
    this.order = order;
    this.request = request;
  }

  static void submit(LoopRequests lane, WriteOrder order, Layout layout, Request request) {
    long end = request.offsetBytes() + request.lengthBytes();
    if (end > layout.arraySizeBytes()) {
      request.fail(Request.Failure.OUT_OF_RANGE);
      return;
    }
    var op = new MirrorWrite(lane, order, request);
    for (long at = request.offsetBytes(); at < end; ) {
      long toRegionEnd = WriteOrder.REGION_BYTES - at % WriteOrder.REGION_BYTES;
      long length = Math.min(end - at, Math.min(layout.runBytes(at), toRegionEnd));
      op.pending++;
      WritePiece piece = op.new WritePiece(at, length);
      if (order.enter(piece)) {
        piece.run();
      }
      at += length;
    }
    op.pieceEnded(null);
  }

  private void pieceEnded(Request.@Nullable Failure result) {
    failure = Request.Failure.ofParts(failure, result);
    if (--pending > 0) {
      return;
    }
    if (failure == null) {
      request.succeed();
    } else {
      request.fail(failure);
    }
  }

  /** Waits for its turn, for its range to be open, and for its bit; then writes every copy. */
  private final class WritePiece extends WriteOrder.Turn implements Runnable {
    /** The state whose bitmap counts this piece as a writer. */
    private @Nullable PathState counted;

    private boolean intentDurable;

    /** Once some copies may have the data, only a complete write or a resync makes them equal. */
    private boolean everIssued;

    /** Set while it may be, or has been, acknowledged ahead of the write-mostly members. */
    private WritesBehind.@Nullable BehindWrite behind;

    private boolean acknowledged;

    WritePiece(long offsetBytes, long lengthBytes) {
      super(offsetBytes, lengthBytes);
    }

    @Override
    protected void begin() {
      lane.loop.execute(this);
    }

    @Override
    public void run() {
      if (lane.path.isStopped() || !isWanted()) {
        end(Request.Failure.SHUT_DOWN);
        return;
      }
      PathState state = lane.usableState();
      if (state == null || !state.mayWrite(offsetBytes, lengthBytes)) {
        lane.park(this);
        return;
      }
      if (offsetBytes + lengthBytes > state.layout.arraySizeBytes()) {
        end(Request.Failure.OUT_OF_RANGE);
        return;
      }
      if (counted == null || !counted.bitmap.equals(state.bitmap)) {
        counted = state;
        intentDurable = state.bitmap.startWrite(offsetBytes, lengthBytes);
      }
      if (intentDurable) {
        issue(state);
      } else {
        state.bitmap.whenDurable(
            offsetBytes,
            lengthBytes,
            problem -> lane.loop.execute(() -> intentWritten(state, problem)));
      }
    }

    private boolean isWanted() {
      return acknowledged || !request.isCancelled();
    }

    private void intentWritten(PathState state, @Nullable IOException problem) {
      PathState now = lane.path.state();
      if (problem == null) {
        intentDurable = true;
        run();
      } else if (now == null
          || !now.bitmap.equals(state.bitmap)
          || problem instanceof WriteIntentBitmap.ClosedException) {
        lane.park(this);
      } else {
        end(MemberFailures.answerTo(problem));
      }
    }

    private void issue(PathState state) {
      everIssued = true;
      var round = new Round(state);

      if (behind == null
          && !state.hasBadBlocks
          && state.maxWritesBehind > 0
          && request.kind() == Request.Kind.WRITE
          && !request.fua()) {
        behind =
            lane.path.behind.tryAdd(
                offsetBytes, lengthBytes, request.payload(), state.maxWritesBehind);
      }
      Layout layout = state.layout;
      for (int copy = 0; copy < layout.copies(); copy++) {
        long memberOffset = layout.memberOffsetBytes(offsetBytes, copy);
        for (PathState.Target target : state.byRole[layout.role(offsetBytes, copy)]) {
          round.expect();
          issueTo(
              target.disk(),
              target.dataOffsetBytes() + memberOffset,
              behind == null
                      || state.maxWritesBehind == 0
                      || state.hasBadBlocks
                      || target.writeMostly()
                  ? round
                  : round.ahead());
        }
      }
    }

    private void issueTo(MemberDisk disk, long diskOffset, Completion done) {
      if (request.kind() == Request.Kind.WRITE) {
        int index = (int) (offsetBytes - request.offsetBytes());
        disk.write(
            lane.loop,
            diskOffset,
            behind == null ? request.payload() : behind.payload(),
            index,
            (int) lengthBytes,
            request.fua(),
            done);
      } else {
        boolean discard = request.kind() == Request.Kind.DISCARD;
        disk.writeZeroes(lane.loop, diskOffset, lengthBytes, discard, request.fua(), done);
      }
    }

    /** A write onto listed blocks is acknowledged once every node would read it. */
    private void written(PathState state) {
      if (!state.hasBadBlocks) {
        end(null);
        return;
      }
      List<Copy> copies = state.roster.copies(offsetBytes);
      if (copies.stream()
          .noneMatch(copy -> copy.member().isListed(copy.offsetBytes(), lengthBytes))) {
        end(null);
        return;
      }
      // From every copy: until then, a rebuild may yet list the blocks on its member.
      var mended = new MemberSectors();
      copies.forEach(copy -> mended.add(copy.disk(), copy.offsetBytes(), lengthBytes));
      Thread.ofVirtual()
          .name("unlist")
          .start(
              () -> {
                try {
                  state.host.unlistBadBlocks(
                      mended, List.of(new Extent(offsetBytes, offsetBytes + lengthBytes)));
                  lane.loop.executeUnlessStopped(() -> end(null));
                } catch (IOException | RuntimeException e) {
                  boolean over = state.host.lifetime().endsWith(e);
                  lane.loop.executeUnlessStopped(over ? this : () -> end(Request.Failure.IO_ERROR));
                }
              });
    }

    private void end(Request.@Nullable Failure result) {
      if (counted != null) {
        boolean copiesMayDiffer = everIssued && result != null;
        counted.bitmap.endWrite(offsetBytes, lengthBytes, copiesMayDiffer);
        if (copiesMayDiffer) {
          counted.host.needsSync();
        }
      }
      if (behind != null) {
        lane.path.behind.remove(behind);
      }
      order.leave(this);
      if (!acknowledged) {
        pieceEnded(result);
      }
    }

    private final class Round extends MemberRound {
      private final PathState state;
      private final WritesInFlight.Issued issued = lane.inFlight.enter(offsetBytes, lengthBytes);

      private int aheadPending;
      private boolean aheadFailed;

      Round(PathState state) {
        super(lane);
        this.state = state;
      }

      /** The completion for a copy that the acknowledgement waits for. */
      Completion ahead() {
        aheadPending++;
        return new Sender() {
          @Override
          public boolean isWanted() {
            return WritePiece.this.isWanted();
          }

          @Override
          public void complete(@Nullable IOException problem) {
            aheadFailed |= problem != null;
            if (--aheadPending == 0 && !aheadFailed && !acknowledged) {
              acknowledged = true;
              pieceEnded(null);
            }
            Round.this.complete(problem);
          }
        };
      }

      @Override
      public boolean isWanted() {
        return WritePiece.this.isWanted();
      }

      @Override
      void ended(List<MemberFailure> failed) {
        // Before any wait for the token: its holder may be waiting for this range to drain.
        lane.inFlight.leave(issued);
        if (failed.isEmpty()) {
          written(state);
          return;
        }
        judge(
            state,
            failed,
            IntStream.range(0, state.layout.copies())
                .mapToObj(copy -> state.byRole[state.layout.role(offsetBytes, copy)])
                .flatMap(Arrays::stream));
      }

      @Override
      void retry() {
        WritePiece.this.run();
      }

      @Override
      void fail(Request.Failure result) {
        if (acknowledged && result == Request.Failure.NO_SPACE) {
          lane.park(WritePiece.this); // Its client has been told that it is written.
        } else {
          end(result);
        }
      }
    }
  }
}
