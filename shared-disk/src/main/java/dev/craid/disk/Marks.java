package dev.craid.disk;

import java.io.IOException;
import java.util.Set;

/**
 * The marks that a disk's users leave on it: locks on a file, reservation keys on a SCSI disk.
 *
 * <p>A key is a random positive number below 2^62 that names one incarnation of one node. An opener
 * registers its key before its first write, so a key that is absent from a disk belongs to nobody
 * who can still write there. All methods may block.
 */
public interface Marks {
  /** Marks the disk with the key until the device is closed. */
  void register(long key) throws IOException;

  /**
   * Takes the lock on a bitmap slot, in place of any that this opener held. Returns false if
   * another opener has it. A disk without such locks returns true.
   */
  boolean claimSlot(int slot) throws IOException;

  /** The keys of all other openers. */
  Set<Long> otherKeys() throws IOException;

  /**
   * Takes away the key's right to write, where the disk can do that. Returns true only if the key
   * is gone and none of its writes can still land.
   */
  boolean evict(long key) throws IOException;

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
