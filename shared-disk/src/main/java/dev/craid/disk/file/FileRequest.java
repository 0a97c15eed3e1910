package dev.craid.disk.file;

import dev.craid.disk.CacheMode;
import dev.craid.disk.Completion;
import dev.craid.disk.NoSpaceException;
import dev.craid.disk.linux.Errno;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** One request, as a series of system calls. Reused, and used only on its lane's loop. */
final class FileRequest implements Call {
  private static final int ZEROS_BYTES = 1 << 20;

  /** io_uring can pass on a busy SCSI queue's EAGAIN, where a blocking call would have waited. */
  private static final int MAX_BUSY_RETRIES = 1000;

  private static final long BUSY_PAUSE_MILLIS = 1;
  private static final long ZEROS = Arena.global().allocate(ZEROS_BYTES, 4096).address();

  /** What the request does next. Zeroing falls back from each way to the one below it. */
  enum Step {
    READ(Kind.READ, "read"),
    WRITE(Kind.WRITE, "write"),
    PUNCH_HOLE(Kind.FALLOCATE, "discard"),
    ZERO_RANGE(Kind.FALLOCATE, "zero"),
    WRITE_ZEROS(Kind.WRITE, "zero"),
    FLUSH(Kind.FDATASYNC, "flush");

    private final Kind kind;
    private final String verb;

    Step(Kind kind, String verb) {
      this.kind = kind;
      this.verb = verb;
    }
  }

  private final OpenFile file;
  private final Descriptor descriptor;
  private final Lane lane;

  private Step step = Step.FLUSH;
  private long offsetBytes;
  private long remainingBytes;
  private long memoryAddress;
  private boolean fua;
  private int busyRetries;
  private @Nullable Completion done;

  FileRequest(OpenFile file, Lane lane) {
    this.file = file;
    this.descriptor = file.descriptor();
    this.lane = lane;
  }

  /** Starts a request that has entered the descriptor. It leaves just before it completes. */
  void start(
      Step first,
      long offsetBytes,
      long lengthBytes,
      long memoryAddress,
      boolean fua,
      Completion done) {
    this.step = first;
    this.offsetBytes = offsetBytes;
    this.remainingBytes = lengthBytes;
    this.memoryAddress = memoryAddress;
    this.fua = fua;
    this.done = done;
    busyRetries = 0;
    if (first == Step.READ || lane.isKnownToReach(offsetBytes + lengthBytes)) {
      lane.submit(this);
    } else {
      file.threads().execute(this::measureThenSubmit);
    }
  }

  /** Off the loop: the disk may have grown since this kernel last looked. */
  private void measureThenSubmit() {
    try {
      long sizeBytes = file.extent().measureBytes();
      if (offsetBytes + remainingBytes > sizeBytes) {
        throw descriptor.failure("cannot " + action() + ": it has only " + sizeBytes + " bytes");
      }
      lane.loop().executeUnlessStopped(() -> lane.submit(this));
    } catch (IOException failure) {
      lane.loop().executeUnlessStopped(() -> finish(failure));
    }
  }

  @Override
  public Kind kind() {
    return step.kind;
  }

  @Override
  public long offsetBytes() {
    return offsetBytes;
  }

  @Override
  public long lengthBytes() {
    return step == Step.WRITE_ZEROS ? Math.min(remainingBytes, ZEROS_BYTES) : remainingBytes;
  }

  @Override
  public long memoryAddress() {
    return step == Step.WRITE_ZEROS ? ZEROS : memoryAddress;
  }

  @Override
  public int flags() {
    return switch (step) {
      case WRITE -> fua ? RWF_DSYNC : 0;
      case PUNCH_HOLE -> FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE;
      case ZERO_RANGE -> FALLOC_FL_KEEP_SIZE | FALLOC_FL_ZERO_RANGE;
      case READ, WRITE_ZEROS, FLUSH -> 0;
    };
  }

  @Override
  public void returned(long result) {
    if (result < 0) {
      failed(result);
      return;
    }
    busyRetries = 0;
    switch (step) {
      case READ, WRITE, WRITE_ZEROS -> transferred(result);
      case PUNCH_HOLE, ZERO_RANGE -> zeroed();
      // Lack of space passes, so it is told once.
      case FLUSH ->
          finish(
              file.lostWrites()
                  .getAndUpdate(lost -> lost instanceof NoSpaceException ? null : lost));
    }
  }

  private void transferred(long bytes) {
    offsetBytes += bytes;
    memoryAddress += bytes;
    remainingBytes -= bytes;
    if (remainingBytes > 0 && bytes == 0) {
      finish(descriptor.failure("cannot " + action() + ": the disk ends before that"));
    } else if (remainingBytes > 0) {
      lane.submit(this);
    } else if (step == Step.WRITE_ZEROS) {
      zeroed();
    } else {
      finish(null);
    }
  }

  private void zeroed() {
    if (fua) {
      proceed(Step.FLUSH);
    } else {
      finish(null);
    }
  }

  private void failed(long result) {
    if (result == -Errno.EINTR) {
      lane.submit(this);
    } else if (result == -Errno.EAGAIN && busyRetries++ < MAX_BUSY_RETRIES) {
      var _ =
          lane.loop()
              .eventLoop()
              .schedule(() -> lane.submit(this), BUSY_PAUSE_MILLIS, TimeUnit.MILLISECONDS);
    } else if (step.kind == Kind.FALLOCATE && isUnsupported(result)) {
      proceed(step == Step.PUNCH_HOLE ? Step.ZERO_RANGE : Step.WRITE_ZEROS);
    } else {
      IOException failure = descriptor.failure(action(), result);
      boolean synced = step == Step.FLUSH || (step == Step.WRITE && fua);
      if (synced && file.cache() == CacheMode.HOST) {
        file.lostWrites()
            .updateAndGet(
                lost -> lost == null || lost instanceof NoSpaceException ? failure : lost);
      }
      finish(failure);
    }
  }

  /** A block device says EBUSY while another node probes it with O_EXCL. */
  private static boolean isUnsupported(long result) {
    return switch ((int) -result) {
      case Errno.EOPNOTSUPP, Errno.ENOSYS, Errno.EINVAL, Errno.EBUSY -> true;
      default -> false;
    };
  }

  private void proceed(Step next) {
    step = next;
    lane.submit(this);
  }

  private String action() {
    return step == Step.FLUSH
        ? step.verb
        : step.verb + " " + remainingBytes + " bytes at offset " + offsetBytes;
  }

  private void finish(@Nullable IOException failure) {
    Completion completion = Objects.requireNonNull(done);
    done = null;
    lane.recycle(this);
    descriptor.leave();
    completion.complete(failure);
  }
}
