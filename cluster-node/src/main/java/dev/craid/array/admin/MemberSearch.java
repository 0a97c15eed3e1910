package dev.craid.array.admin;

import dev.craid.cluster.metadata.DeviceScanner;
import java.io.IOException;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Looks for absent members, for days if need be. An address has one probe out at a time, so a disk
 * that hangs costs one thread and holds up no other.
 */
final class MemberSearch {
  private final DeviceScanner scanner;
  private final Set<String> probing = ConcurrentHashMap.newKeySet();
  private final Map<UUID, String> found = new ConcurrentHashMap<>();

  MemberSearch(DeviceScanner scanner) {
    this.scanner = scanner;
  }

  /**
   * Where the member answered since the last call. If nowhere, starts to look, and does not wait.
   */
  Optional<String> poll(UUID member) throws IOException {
    String known = found.remove(member);
    if (known == null) {
      for (String address : scanner.placesOf(member)) {
        if (probing.add(address)) {
          Thread.ofPlatform().name("member-search").daemon().start(() -> probe(address));
        }
      }
    }
    return Optional.ofNullable(known);
  }

  private void probe(String address) {
    try {
      scanner
          .probeWithoutLimit(address)
          .ifPresent(device -> found.put(device.superblock().deviceUuid(), address));
    } catch (IOException _) {
      // It is still away.
    } finally {
      probing.remove(address);
    }
  }
}
