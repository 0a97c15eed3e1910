package dev.craid.disk;

import java.io.IOException;
import java.util.Optional;
import java.util.Set;
import java.util.function.BooleanSupplier;

/**
 * The marks that a disk's users leave on it: locks on a file, reservation keys on a SCSI disk.
 *
 * <p>A key is a random positive number below 2^62 that names one incarnation of one node. An opener
 * registers its key before its first write, so a key that is absent from a disk belongs to nobody
 * who can still write there. All methods may block.
 */
public interface Marks {
  /**
   * Marks the disk with the key until the device is closed. Of the openings of one disk, only one
   * at a time may use a key.
   *
   * <p>{@code stillMember} says whether the key's incarnation was in its cluster at some moment
   * after the call. It may block, and throws if it cannot tell. It is asked after marking, and
   * again, with all writes held, whenever the mark must be renewed.
   *
   * @throws FencedException if the answer is no
   */
  void register(long key, BooleanSupplier stillMember) throws IOException;

  /** Marks the disk for an opener that belongs to no cluster. */
  default void register(long key) throws IOException {
    register(key, () -> true);
  }

  /**
   * Makes sure that the disk holds these bytes at this offset: now, and after each reconnect,
   * before it is marked or written again. A disk that cannot change under its opener does nothing.
   */
  default void recogniseBy(long offsetBytes, byte[] label) throws IOException {}

  /**
   * Takes the lock on a bitmap slot, in place of any that this opener held. Returns false if
   * another opener has it. A disk without such locks returns true.
   */
  boolean claimSlot(int slot) throws IOException;

  /** The keys of all other openers. */
  Set<Long> otherKeys() throws IOException;

  /**
   * Whether any of these keys, from {@link #otherKeys}, shows a running holder. May watch the disk
   * for some seconds. A silent holder may only be paused, so evict its key before writing.
   */
  boolean othersAreLive(Set<Long> keys) throws IOException;

  /**
   * Takes away the key's right to write, where the disk can do that. Returns true only if the key
   * is gone and none of its writes can still land. Where marks outlive holders, register first.
   */
  boolean evict(long key) throws IOException;

  /**
   * Why even an eviction that succeeds is no proof of a fence on this disk, and the way out, in
   * words that follow the disk's address. Empty if it is proof. Never blocks.
   */
  default Optional<String> doubt() {
    return Optional.empty();
  }

  /** Whether a key outlasts a holder that died, so that its presence does not show a live user. */
  boolean outliveHolder();

  /** Whether users on other hosts see these marks. If not, they prove nothing about those users. */
  boolean reachAllHosts();

  /**
   * Names what the marks are attached to, as this kernel knows it. Two processes with the same boot
   * id and the same scope see each other's marks. Never blocks.
   */
  String scope();
}
