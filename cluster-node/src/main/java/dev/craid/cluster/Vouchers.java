package dev.craid.cluster;

import dev.craid.lock.DlmLock;
import dev.craid.lock.LockException;
import dev.craid.lock.LockTimeoutException;
import dev.craid.lock.Lockspace;
import dev.craid.lock.state.LockMode;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;

/**
 * The keys of the latest incarnations that were fenced on somebody's word. Their marks may still be
 * on the members, and must not be taken for a stranger's.
 */
final class Vouchers {
  private static final String NOTE = "vouched-1";
  private static final int KEPT = 64;

  private final Lockspace lockspace;

  Vouchers(Lockspace lockspace) {
    this.lockspace = lockspace;
  }

  List<Long> keys() throws LockException, InterruptedException {
    ByteBuffer note = ByteBuffer.wrap(lockspace.readNote(NOTE));
    return Stream.generate(note::getLong).limit(note.remaining() / Long.BYTES).toList();
  }

  synchronized void add(long key) throws LockException, InterruptedException {
    DlmLock lock = lockspace.lock("vouchers");
    // A holder that is itself lost would keep the lock until this very fencing is over.
    boolean locked = true;
    try {
      lock.convert(LockMode.EX, Duration.ofSeconds(2));
    } catch (LockTimeoutException _) {
      locked = false;
    }
    List<Long> keys = Stream.concat(Stream.of(key), keys().stream()).limit(KEPT).toList();
    ByteBuffer note = ByteBuffer.allocate(keys.size() * Long.BYTES);
    keys.forEach(note::putLong);
    lockspace.writeNote(NOTE, note.array());
    if (locked) {
      lock.unlock();
    }
  }
}
