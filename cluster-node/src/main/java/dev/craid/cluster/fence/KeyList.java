package dev.craid.cluster.fence;

import dev.craid.lock.DlmLock;
import dev.craid.lock.LockException;
import dev.craid.lock.LockTimeoutException;
import dev.craid.lock.Lockspace;
import dev.craid.lock.state.LockMode;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;

/** The keys of the latest incarnations whose fencing left something that all nodes must know. */
public final class KeyList {
  private static final int KEPT = 64;
  private static final Duration LOCK_LIMIT = Duration.ofSeconds(2);

  private final Lockspace lockspace;
  private final String name;

  private KeyList(Lockspace lockspace, String name) {
    this.lockspace = lockspace;
    this.name = name;
  }

  /** Fenced on somebody's word. Their marks may remain, and are no stranger's. */
  public static KeyList vouched(Lockspace lockspace) {
    return new KeyList(lockspace, "vouched-1");
  }

  /** Fenced on all members but some. Before a takeover, those must be fenced too, or failed. */
  public static KeyList partlyFenced(Lockspace lockspace) {
    return new KeyList(lockspace, "partly-fenced-1");
  }

  /** Lost while another node went on serving. What they had accepted must never be issued. */
  public static KeyList outlived(Lockspace lockspace) {
    return new KeyList(lockspace, "outlived-1");
  }

  /** Owners that cannot reach the members, and ask for a successor. */
  public static KeyList cutOff(Lockspace lockspace) {
    return new KeyList(lockspace, "cut-off-1");
  }

  public List<Long> keys() throws LockException, InterruptedException {
    ByteBuffer note = ByteBuffer.wrap(lockspace.readNote(name));
    return Stream.generate(note::getLong).limit(note.remaining() / Long.BYTES).toList();
  }

  public void add(long key) throws LockException, InterruptedException {
    change(keys -> Stream.concat(Stream.of(key), keys).distinct().limit(KEPT));
  }

  public void removeAll(Collection<Long> gone) throws LockException, InterruptedException {
    change(keys -> keys.filter(key -> !gone.contains(key)));
  }

  private synchronized void change(UnaryOperator<Stream<Long>> change)
      throws LockException, InterruptedException {
    DlmLock lock = lockspace.lock(name);
    try {
      lock.convert(LockMode.EX, LOCK_LIMIT);
    } catch (LockTimeoutException _) {
      // A holder that is itself lost keeps the lock until this very fencing is over.
    }
    List<Long> keys = change.apply(keys().stream()).toList();
    ByteBuffer note = ByteBuffer.allocate(keys.size() * Long.BYTES);
    keys.forEach(note::putLong);
    lockspace.writeNote(name, note.array());
    lock.unlock();
  }
}
