package dev.craid.cluster.metadata;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.open.DeviceList;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.md.Uuids;
import dev.craid.proto.cluster.ArrayNote;
import dev.craid.support.error.Refusal;
import dev.craid.support.task.Bounded;
import dev.craid.support.task.Waits;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import java.util.function.Predicate;

/** Finds md members in a node's device list, by UUID. It only reads. */
public final class DeviceScanner {
  /** The first look also loads the code for it, which is slow on a host that is booting. */
  private static final Duration MIN_LIMIT = Duration.ofSeconds(5);

  private static final int PARALLEL = 32;

  /** A disk with a superblock. */
  public record Device(String address, Superblock superblock, String markScope) {}

  /** The members found, and why each other address could not be read. */
  public record Scan(List<Device> devices, Map<String, IOException> problems) {
    public static final Scan NOTHING = new Scan(List.of(), Map.of());

    /** The problems, for the end of a refusal that they may have caused. */
    public String hint() {
      return problems.isEmpty() ? "" : " (" + RosterLoader.reasons(problems) + ")";
    }

    /** Whether it shows every member that the note lists as working, spares apart. */
    public boolean hasAllInUse(UUID array, ArrayNote note) {
      List<Superblock> found = membersOf(array).stream().map(Device::superblock).toList();
      Optional<Superblock> freshest =
          found.stream().max(Comparator.comparingLong(Superblock::events));
      return freshest.isPresent()
          && note.getMembersList().stream()
              .filter(
                  listed ->
                      !listed.getFaulty()
                          && freshest.get().role(listed.getNumber()) != Superblock.ROLE_SPARE)
              .map(listed -> UUID.fromString(listed.getUuid()))
              .allMatch(uuid -> found.stream().anyMatch(own -> own.deviceUuid().equals(uuid)));
    }

    public List<Device> membersOf(UUID array) {
      return devices.stream()
          .filter(device -> device.superblock().arrayUuid().equals(array))
          .toList();
    }
  }

  private final Clock clock;
  private final Duration limit;
  private final DeviceList list;
  private final DiskOpener opener;
  private final MemberMetadata metadata;
  private final Map<UUID, String> lastSeen = new ConcurrentHashMap<>();

  public DeviceScanner(
      DeviceList list, DiskOpener opener, BlockingIo io, Clock clock, Duration memberTimeout) {
    this.clock = clock;
    limit = Collections.max(List.of(MIN_LIMIT, memberTimeout));
    this.list = list;
    this.opener = opener;
    metadata = new MemberMetadata(io);
  }

  public Scan scan() throws IOException {
    var devices = new ConcurrentLinkedQueue<Device>();
    var problems = new ConcurrentHashMap<String, IOException>();
    var turns = new Semaphore(PARALLEL);
    Waits.forEach(
        Bounded.call(clock, "the device list", limit, list::addresses),
        address ->
            () -> {
              turns.acquireUninterruptibly();
              try {
                probe(address).ifPresent(devices::add);
              } catch (IOException e) {
                problems.put(address, e);
              } finally {
                turns.release();
              }
            });
    return new Scan(
        devices.stream().sorted(Comparator.comparing(Device::address)).toList(),
        new TreeMap<>(problems));
  }

  /** Where the member is now. The place where it was last seen is tried first. */
  public Optional<String> find(UUID member) throws IOException {
    return find(member, _ -> {});
  }

  /** As {@link #find}. A refusal's cause is why its last place did not answer. */
  String locate(UUID member) throws IOException {
    Refusal absent =
        Refusal.notFound("no disk in this node's device list is member " + describe(member));
    return find(member, absent::initCause).orElseThrow(() -> absent);
  }

  private Optional<String> find(UUID member, Consumer<IOException> atLastPlace) throws IOException {
    Predicate<Device> matches = device -> device.superblock().deviceUuid().equals(member);
    String last = lastSeen.get(member);
    try {
      if (last != null && resolve(last).isPresent() && probe(last).filter(matches).isPresent()) {
        return Optional.of(last);
      }
    } catch (IOException e) {
      atLastPlace.accept(e); // It may have moved.
    }
    return scan().devices().stream().filter(matches).map(Device::address).findFirst();
  }

  /** For people only: the disk there may be another by now. Never blocks. */
  public Optional<String> lastAddressOf(UUID member) {
    return Optional.ofNullable(lastSeen.get(member));
  }

  /** The member's last address, or else its UUID. Never blocks. */
  public String describe(UUID member) {
    return lastAddressOf(member).orElseGet(() -> Uuids.mdadm(member));
  }

  public void remember(UUID member, String address) {
    lastSeen.put(member, address);
  }

  /** The device list's own spelling of an address, if it has that disk. */
  public Optional<String> resolve(String address) throws IOException {
    return Bounded.call(clock, "the device list", limit, () -> list.resolve(address));
  }

  BlockDevice open(String address) throws IOException {
    return Bounded.call(
        clock,
        address,
        limit,
        () -> opener.open(address, DiskOpener.Access.READ_WRITE),
        BlockDevice::close);
  }

  boolean isMember(BlockDevice disk, UUID member) throws IOException {
    return metadata.readSuperblock(disk).filter(own -> own.deviceUuid().equals(member)).isPresent();
  }

  /** The addresses where the member could turn up: all but those of other known members. */
  public List<String> placesOf(UUID member) throws IOException {
    var taken = new HashSet<>(lastSeen.values());
    lastAddressOf(member).ifPresent(taken::remove);
    return Bounded.call(clock, "the device list", limit, list::addresses).stream()
        .filter(address -> !taken.contains(address))
        .toList();
  }

  /** Hangs for as long as the disk does. */
  public Optional<Device> probeWithoutLimit(String address) throws IOException {
    try (BlockDevice disk = opener.open(address, DiskOpener.Access.READ_ONLY)) {
      Optional<Superblock> found = metadata.readSuperblock(disk);
      found.ifPresent(superblock -> remember(superblock.deviceUuid(), address));
      return found.map(superblock -> new Device(address, superblock, disk.marks().scope()));
    }
  }

  private Optional<Device> probe(String address) throws IOException {
    return Bounded.call(clock, address, limit, () -> probeWithoutLimit(address));
  }
}
