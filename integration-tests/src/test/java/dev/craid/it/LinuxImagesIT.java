package dev.craid.it;

import static dev.craid.it.TestArray.BITMAP_CHUNK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.ArrayHealth;
import dev.craid.testing.LinuxImages;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Nodes serve the arrays that Linux made. */
final class LinuxImagesIT {
  /** The export of linux-md:0, which is every set's name. */
  private static final String NAME = "0";

  @RegisterExtension static final SharedCluster shared = new SharedCluster();

  private final Cluster cluster = shared.cluster;
  private final TestArray array = new TestArray(cluster, NAME, Shape.RAID1, 0);
  private final List<String> members = new ArrayList<>();
  private LinuxImages.Image image;

  static Stream<String> clusteredSets() {
    return LinuxImages.sets().stream().filter(set -> set.startsWith("clustered-"));
  }

  static Stream<String> plainSets() {
    return LinuxImages.sets().stream().filter(set -> !set.startsWith("clustered-"));
  }

  @AfterEach
  void endLoad() {
    array.abandonLoad();
  }

  @ParameterizedTest
  @MethodSource("clusteredSets")
  void aClusteredSetReadsBackThroughEveryNode(String set) throws Exception {
    unpack(set);
    array.assemble(shared.nodes());

    for (ScratchNode node : shared.nodes()) {
      assertThat(Digests.ofExport(node, NAME)).isEqualTo(image.sha256());
    }
  }

  @ParameterizedTest
  @MethodSource("plainSets")
  void aPlainSetIsServedThroughItsOwnerAndStaysPlain(String set) throws Exception {
    unpack(set);
    ScratchNode owner = shared.node(1);
    ScratchNode other = shared.node(2);
    array.assemble(List.of(owner));
    assertThat(Digests.ofExport(owner, NAME)).isEqualTo(image.sha256());

    array.assemble(List.of(other));
    assertThat(other.array(NAME).getOwner()).isEqualTo(owner.name());
    assertThat(Digests.ofExport(other, NAME)).isEqualTo(image.sha256());
    array.load().start(List.of(owner));
    array.load().stop();
    array.stop(List.of(owner));
    array.await(other, "its own", seen -> seen.getOwner().equals(other.name()));
    array.verifyAndStop();

    for (String member : members) {
      assertThat(Mdadm.examine(member))
          .contains("Feature Map : 0x1\n", "State : clean", "- correct");
      assertThat(Mdadm.examineBitmap(member))
          .contains("Version : 4", " 0 dirty")
          .doesNotContain("Cluster");
    }
  }

  @Test
  void theDirtySetIsResyncedInItsDirtyChunksAlone() throws Exception {
    unpack("clustered-raid1-dirty");
    try (OfflineArray offline = cluster.offline(members.toArray(String[]::new))) {
      for (int chunk : LinuxImages.DIRTY_CHUNKS) {
        offline.overwrite((long) chunk * BITMAP_CHUNK_BYTES, 1, Cluster.bytes(chunk, 4096));
      }
    }

    long beforeBytes = array.syncReadBytes(shared.nodes());

    array.assemble(shared.nodes()).awaitIdle(shared.node(2));

    assertThat(array.syncReadBytes(shared.nodes()) - beforeBytes).isEqualTo(2 * dirtyBytes());
    assertThat(Digests.ofExport(shared.node(3), NAME)).isEqualTo(image.sha256());
    array.load().start(shared.nodes());
    array.verifyAndStop();
  }

  @Test
  void theDegradedSetTakesItsStaleMemberBackByBitmap() throws Exception {
    unpack("clustered-raid1-degraded");
    ScratchNode node = shared.node(2);
    array.assemble(shared.nodes());
    assertThat(array.awaitIdle(node).getHealth()).isEqualTo(ArrayHealth.ARRAY_HEALTH_DEGRADED);
    assertThat(Digests.ofExport(node, NAME)).isEqualTo(image.sha256());
    array.load().confineTo(BITMAP_CHUNK_BYTES);
    array.load().start(shared.nodes());
    long beforeBytes = array.syncReadBytes(shared.nodes());

    array.run(node, "re-add", members.get(1));
    array.awaitIdle(node);

    assertThat(array.syncReadBytes(shared.nodes()) - beforeBytes)
        .as("Linux's dirty chunks, and the one under load")
        .isEqualTo(dirtyBytes() + BITMAP_CHUNK_BYTES);
    array.verifyAndStop();
  }

  private static long dirtyBytes() {
    return (long) LinuxImages.DIRTY_CHUNKS.size() * BITMAP_CHUNK_BYTES;
  }

  private void unpack(String set) throws IOException, InterruptedException {
    image = LinuxImages.unpack(set, cluster.path("sets"));
    for (Path member : image.members()) {
      members.add(Files.move(member, cluster.path(set + "-" + member.getFileName())).toString());
    }
  }
}
