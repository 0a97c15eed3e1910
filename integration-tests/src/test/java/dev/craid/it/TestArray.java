package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayRequest;
import dev.craid.proto.ArrayState;
import dev.craid.proto.Event;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.Member;
import dev.craid.proto.MemberState;
import dev.craid.proto.Sync;
import dev.craid.proto.SyncAction;
import dev.craid.proto.TuneRequest;
import dev.craid.proto.WatchEventsRequest;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;

/** An array on members of noise, so that a copy that was never made will show. */
final class TestArray {
  static final int MIB = 1 << 20;
  static final int SIZE_BYTES = 8 * MIB;
  static final int BITMAP_CHUNK_BYTES = 64 << 10;

  /** So slow that a sync outlasts any test, yet moves four times a second. */
  static final long CRAWL_BYTES_PER_SECOND = 128 << 10;

  private static final int DATA_OFFSET_BYTES = MIB;

  final String name;
  final Shape shape;

  private final Cluster cluster;
  private final long fileBytes;
  private final List<String> disks = new ArrayList<>();
  private Workload load;

  TestArray(Cluster cluster, String name, Shape shape, long sizeBytes) {
    this.cluster = cluster;
    this.name = name;
    this.shape = shape;
    fileBytes = DATA_OFFSET_BYTES + shape.memberDataBytes(sizeBytes);
  }

  /** Makes a file that every node's device list matches, and returns its address. */
  @CanIgnoreReturnValue
  String newDisk() throws IOException {
    String file = name + "-" + disks.size() + ".img";
    cluster.noise(fileBytes, file);
    disks.add(cluster.path(file).toString());
    return disks.getLast();
  }

  /** Counts from 0, in the order in which the disks were made. */
  String disk(int index) {
    return disks.get(index);
  }

  List<String> disks() {
    return List.copyOf(disks);
  }

  /** Adds different noise to the end of each disk. */
  void enlargeDisks(int byBytes) throws IOException {
    for (String disk : disks) {
      Files.write(
          Path.of(disk), Cluster.bytes(~disk.hashCode(), byBytes), StandardOpenOption.APPEND);
    }
  }

  @CanIgnoreReturnValue
  TestArray create(int spares, String... options) throws IOException {
    InProcess.craid(prepareCreate(spares, options)).ok();
    return this;
  }

  /**
   * Makes the disks, and returns the command that creates the array. With --assume-clean, the
   * active members get the same noise, which suits near layouts.
   */
  List<String> prepareCreate(int spares, String... options) throws IOException {
    for (int index = 0; index < shape.members + spares; index++) {
      Path disk = Path.of(newDisk());
      if (index < shape.members && List.of(options).contains("--assume-clean")) {
        Files.copy(Path.of(disk(0)), disk, StandardCopyOption.REPLACE_EXISTING);
      }
    }
    var command = new ArrayList<>(List.of("create", name, "--spare-devices=" + spares));
    command.addAll(List.of("--bitmap-chunk=" + BITMAP_CHUNK_BYTES / 1024, "--delay=1s"));
    command.addAll(shape.options());
    command.addAll(List.of(options));
    command.addAll(disks);
    return command;
  }

  @CanIgnoreReturnValue
  TestArray assemble(List<ScratchNode> nodes) throws IOException {
    for (ScratchNode node : nodes) {
      assertThat(node.admin().assemble(request()).getState())
          .isEqualTo(ArrayState.ARRAY_STATE_ACTIVE);
    }
    return this;
  }

  void stop(List<ScratchNode> nodes) throws IOException {
    for (ScratchNode node : nodes) {
      assertThat(node.admin().stop(request()).getState()).isEqualTo(ArrayState.ARRAY_STATE_STOPPED);
    }
  }

  /** The running nodes that serve it. */
  List<ScratchNode> servers() throws IOException {
    var servers = new ArrayList<ScratchNode>();
    for (ScratchNode node : cluster.nodes()) {
      if (node.isRunning()
          && node.admin().getStatus(GetStatusRequest.getDefaultInstance()).getArraysList().stream()
              .anyMatch(
                  array ->
                      array.getName().equals(name)
                          && array.getState() == ArrayState.ARRAY_STATE_ACTIVE)) {
        servers.add(node);
      }
    }
    return servers;
  }

  /** The first call takes what the array holds as the start of the model. */
  Workload load() throws IOException {
    if (load == null) {
      load = new Workload(servers().getFirst(), name);
    }
    return load;
  }

  void abandonLoad() {
    if (load != null) {
      load.close();
    }
  }

  /** Runs a client command on this array in the test's own process, and asserts success. */
  @CanIgnoreReturnValue
  Result run(ScratchNode node, String command, String... arguments) {
    var line = new ArrayList<>(List.of(command, name, "--admin=" + node.adminAddress()));
    line.addAll(List.of(arguments));
    return InProcess.craid(line).ok();
  }

  /** Zero lifts the limit. */
  void limitSync(ScratchNode node, long bytesPerSecond) throws IOException {
    var _ =
        node.admin()
            .tune(
                TuneRequest.newBuilder()
                    .setArray(name)
                    .setSyncMaxBytesPerSecond(bytesPerSecond)
                    .build());
  }

  @CanIgnoreReturnValue
  Array await(ScratchNode node, String what, Predicate<Array> condition) {
    return cluster.await(node, name, what, condition);
  }

  /** Waits until the node sees a sync that has made some way. */
  @CanIgnoreReturnValue
  Sync awaitSync(ScratchNode node, SyncAction action, Predicate<Sync> condition) {
    return await(
            node,
            "a running " + action,
            array ->
                array.getSyncsList().stream()
                    .limit(1)
                    .anyMatch(
                        sync ->
                            sync.getAction() == action
                                && !sync.getPending()
                                && sync.getDoneBytes() > 0
                                && condition.test(sync)))
        .getSyncs(0);
  }

  @CanIgnoreReturnValue
  Array awaitIdle(ScratchNode node) throws IOException {
    return cluster.awaitIdle(node, name);
  }

  void awaitCleanBitmap(ScratchNode node) {
    await(
        node,
        "no dirty chunk",
        array -> array.getNodesList().stream().allMatch(each -> each.getDirtyChunks() == 0));
  }

  /** The events of this name that the node remembers about this array. */
  List<Event> events(ScratchNode node, String event) throws IOException {
    var events = new ArrayList<Event>();
    node.admin()
        .watchEvents(WatchEventsRequest.newBuilder().setPastOnly(true).build())
        .forEachRemaining(events::add);
    events.removeIf(each -> !each.getArray().equals(name) || !each.getName().equals(event));
    return events;
  }

  /** What these nodes' present processes have read for syncs of this array, from all copies. */
  long syncReadBytes(List<ScratchNode> nodes) throws IOException {
    String series = "craid_sync_read_bytes_total{array=\"" + name + "\"}";
    long total = 0;
    for (ScratchNode node : nodes) {
      total += Metrics.value(node, series);
    }
    return total;
  }

  static List<String> members(Array array, MemberState state) {
    return array.getMembersList().stream()
        .filter(member -> member.getState() == state)
        .map(Member::getAddress)
        .toList();
  }

  /**
   * Lets every sync end under the load, and asserts that all roles are in sync on every node that
   * serves the array, and that each has the right data. Then stops it, and compares the copies.
   */
  void verifyAndStop() throws IOException, InterruptedException {
    List<ScratchNode> servers = servers();
    limitSync(servers.getFirst(), 0);
    Array array = awaitIdle(servers.getFirst());
    List<String> inSync = members(array, MemberState.MEMBER_STATE_IN_SYNC);
    assertThat(inSync).hasSize(array.getRaidDevices());
    for (ScratchNode node : servers) {
      assertThat(node.array(name).getMembersList()).hasSameElementsAs(array.getMembersList());
    }
    load.awaitProgress();
    load.verify(servers);
    stop(servers);
    cluster.assertCopiesEqual(inSync.toArray(String[]::new));
  }

  private ArrayRequest request() {
    return ArrayRequest.newBuilder().setArray(name).build();
  }
}
