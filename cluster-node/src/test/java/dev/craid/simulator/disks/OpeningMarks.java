package dev.craid.simulator.disks;

import dev.craid.disk.FencedException;
import dev.craid.disk.Marks;
import java.io.IOException;
import java.util.List;
import java.util.Set;
import java.util.function.BooleanSupplier;
import java.util.stream.Collectors;

/**
 * File locks, which go with their holder once its requests have ended, or reservation keys, which
 * outlive it and can be preempted.
 */
record OpeningMarks(Storage storage, Opening own) implements Marks {
  @Override
  public void register(long key, BooleanSupplier stillMember) throws IOException {
    synchronized (storage) {
      reach();
      own.key = key;
      storage.watcher.registered(own.user());
    }
    if (!stillMember.getAsBoolean()) {
      throw new FencedException(own.address() + ": fenced");
    }
  }

  @Override
  public boolean claimSlot(int slot) throws IOException {
    synchronized (storage) {
      if (!storage.reservations) {
        reach();
        if (storage.others(own).stream().anyMatch(other -> other.slot == slot)) {
          return false;
        }
      }
      own.slot = slot;
      storage.watcher.slotClaimed(own.key);
      return true;
    }
  }

  @Override
  public Set<Long> otherKeys() throws IOException {
    synchronized (storage) {
      reach();
      return storage.others(own).stream()
          .map(other -> other.key)
          .filter(key -> key != own.key)
          .collect(Collectors.toSet());
    }
  }

  @Override
  public boolean othersAreLive(Set<Long> keys) throws IOException {
    synchronized (storage) {
      reach();
      return !storage.reservations
          || storage.others(own).stream()
              .anyMatch(other -> keys.contains(other.key) && !other.closed);
    }
  }

  @Override
  public boolean evict(long key) throws IOException {
    synchronized (storage) {
      reach();
      if (own.evicted) {
        throw new FencedException(own.address() + ": fenced");
      }
      List<Opening> victims =
          storage.others(own).stream().filter(other -> other.key == key).toList();
      if (storage.reservations) {
        victims.forEach(storage::preempt);
      }
      return storage.reservations || victims.isEmpty();
    }
  }

  @Override
  public boolean outliveHolder() {
    return storage.reservations;
  }

  @Override
  public boolean reachAllHosts() {
    return true;
  }

  @Override
  public String scope() {
    return own.medium().toString();
  }

  private void reach() throws IOException {
    storage.reach(own.user(), own.medium());
    if (own.closed) {
      throw new IOException(own.address() + ": closed");
    }
  }
}
