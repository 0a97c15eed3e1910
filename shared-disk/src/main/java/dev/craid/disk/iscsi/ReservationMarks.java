package dev.craid.disk.iscsi;

import dev.craid.disk.Marks;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.HashSet;
import java.util.Locale;
import java.util.Optional;
import java.util.Set;
import java.util.UUID;
import java.util.function.BooleanSupplier;

/** Marks as SCSI-3 persistent reservation keys. */
final class ReservationMarks implements Marks {
  private final IscsiAddress address;
  private final Session session;
  private final boolean trusted;

  ReservationMarks(IscsiAddress address, Session session, IscsiOptions options) {
    trusted = options.trustedTargets().stream().anyMatch(address.targetName()::equalsIgnoreCase);
    this.address = address;
    this.session = session;
  }

  @Override
  public void register(long key, BooleanSupplier stillMember) throws IOException {
    session.register(key, stillMember);
  }

  @Override
  public void recogniseBy(long offsetBytes, byte[] label) throws IOException {
    session.recogniseBy(new Label(offsetBytes, label));
  }

  @Override
  public boolean claimSlot(int slot) {
    return true;
  }

  @Override
  public Set<Long> otherKeys() throws IOException {
    if (!reachAllHosts()) {
      return Set.of();
    }
    var keys = new HashSet<>(Registration.keysOf(list()));
    Registration own = session.registration();
    if (own != null) {
      keys.remove(own.key());
    }
    return Set.copyOf(keys);
  }

  @Override
  public boolean othersAreLive(Set<Long> keys) throws IOException {
    if (!reachAllHosts()) {
      return !keys.isEmpty(); // Nothing here can show that they are dead.
    }
    Set<Long> first = entriesOf(keys);
    long deadlineNanos = System.nanoTime() + Registration.WATCH.toNanos();
    for (Set<Long> now = first; !now.isEmpty() && System.nanoTime() - deadlineNanos < 0; ) {
      Link.pause(Duration.ofMillis(100));
      now = entriesOf(keys);
      if (!first.containsAll(now)) {
        return true;
      }
    }
    return false;
  }

  @Override
  public boolean evict(long key) throws IOException {
    if (!reachAllHosts()) {
      return false;
    }
    Registration own = session.registration();
    if (own == null || own.key() == key) {
      throw new IOException(address.text() + ": only another registered key can evict a key");
    }
    return session.call(link -> own.evict(link, key));
  }

  @Override
  public Optional<String> doubt() {
    if (!reachAllHosts()) {
      return Optional.of(
          "has no persistent reservations, so a lost node could not be fenced there; use --fence-agent or --fence=manual");
    }
    if (session.lun().tested() || trusted) {
      return Optional.empty();
    }
    return Optional.of(
        "is on a kind of target that is not known to fence; if craid check-target passes on an unused LUN there, add --iscsi-trusted-targets=%s, or else use --fence-agent or --fence=manual"
            .formatted(address.targetName()));
  }

  @Override
  public boolean outliveHolder() {
    return true;
  }

  @Override
  public boolean reachAllHosts() {
    return session.lun().reservations();
  }

  @Override
  public String scope() {
    // The target's name is part of it, because every tgt numbers its LUNs alike by default.
    byte[] identity = session.lun().identity().getBytes(StandardCharsets.UTF_8);
    return "iscsi:%s:%s"
        .formatted(address.targetName().toLowerCase(Locale.ROOT), UUID.nameUUIDFromBytes(identity));
  }

  private Reservations.Listing list() throws IOException {
    return session.call(link -> new Reservations(link).list());
  }

  private Set<Long> entriesOf(Set<Long> keys) throws IOException {
    var entries = new HashSet<>(list().entries());
    entries.removeIf(entry -> !keys.contains(Registration.keyOf(entry)));
    return entries;
  }
}
