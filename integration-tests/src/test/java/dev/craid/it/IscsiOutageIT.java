package dev.craid.it;

import static dev.craid.it.ArrayViews.hasMember;
import static dev.craid.it.ArrayViews.optimalWith;
import static dev.craid.it.IscsiMirror.ARRAY;
import static dev.craid.it.IscsiMirror.MIB;
import static dev.craid.it.IscsiMirror.start;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.disk.iscsi.TargetPath;
import dev.craid.proto.MemberRequest;
import dev.craid.proto.MemberState;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Targets that go away while two nodes write. */
class IscsiOutageIT {
  @RegisterExtension final Cluster cluster = new Cluster();
  private final IscsiMirror mirror = new IscsiMirror(cluster);
  private final List<BlockWriter> writers = new ArrayList<>();

  @BeforeEach
  void createArray() throws Exception {
    mirror.create();
  }

  @AfterEach
  void stopTargets() throws IOException {
    writers.forEach(BlockWriter::close);
    mirror.close();
  }

  @Test
  void resetsAndRestartsFailNoMemberAndTheReservationsComeBack() throws Exception {
    List<TargetPath> paths = mirror.newPaths();
    start(mirror.node(paths), mirror.node(paths));
    startWriters();
    Set<Long> keys = mirror.awaitKeys(2);
    long events = cluster.node(1).array(ARRAY).getEvents();

    int logins = paths.getFirst().logins();
    paths.forEach(TargetPath::resetConnections);
    writers.forEach(BlockWriter::awaitProgress);
    assertThat(paths.getFirst().logins()).isGreaterThanOrEqualTo(logins + 2);
    for (int role = 0; role < 2; role++) {
      mirror.target(role).restart();
      writers.forEach(BlockWriter::awaitProgress);
      assertThat(mirror.awaitKeys(2)).isEqualTo(keys);
      assertThat(mirror.isReserved(role)).isTrue();
    }

    finishAndVerify();
    for (ScratchNode node : cluster.nodes()) {
      assertThat(node.array(ARRAY)).matches(optimalWith(2));
      assertThat(node.array(ARRAY).getEvents()).as("no member has changed").isEqualTo(events);
    }
    mirror.assertCopiesEqual();
  }

  @Test
  void aKilledTargetCostsNoErrorAndItsReAddCopiesOnlyWhatChanged() throws Exception {
    start(mirror.node("--member-timeout=4s"), mirror.node("--member-timeout=4s"));
    startWriters();
    mirror.target(1).kill();
    for (ScratchNode node : cluster.nodes()) {
      cluster.await(
          node, ARRAY, "faulty", hasMember(mirror.url(1), MemberState.MEMBER_STATE_FAULTY));
    }
    writers.forEach(BlockWriter::awaitProgress);
    byte[] missed = Cluster.bytes(1, MIB);
    cluster.write(cluster.node(2), ARRAY, 8 * MIB, missed);

    // A copy of any chunk from 16 MiB on would wipe out some of this.
    byte[] untouched = Cluster.bytes(2, 8 * MIB);
    try (OfflineArray absent = cluster.offline(mirror.target(1).file(1).toString())) {
      absent.overwrite(16 * MIB, 1, untouched);
    }
    mirror.target(1).start();
    ScratchNode node = cluster.node(1);
    var _ = node.admin().reAddMember(member(1));
    assertThat(cluster.awaitIdle(node, ARRAY)).matches(optimalWith(2));
    mirror.awaitKeys(2);
    assertThat(mirror.isReserved(1)).isTrue();

    // From here on only the returned member answers.
    var _ = node.admin().failMember(member(0));
    finishAndVerify();
    cluster.assertReads(ARRAY, 8 * MIB, missed);
    cluster.assertReads(ARRAY, 16 * MIB, untouched);
  }

  private MemberRequest member(int role) {
    return MemberRequest.newBuilder().setArray(ARRAY).setMember(mirror.url(role)).build();
  }

  private void startWriters() throws IOException {
    for (ScratchNode node : cluster.nodes()) {
      writers.add(new BlockWriter(node.connect(ARRAY), (long) writers.size() * MIB));
    }
    writers.forEach(BlockWriter::awaitProgress);
  }

  private void finishAndVerify() throws IOException {
    writers.forEach(BlockWriter::finish);
    for (ScratchNode node : cluster.nodes()) {
      try (NbdClient reader = node.connect(ARRAY)) {
        for (BlockWriter writer : writers) {
          writer.verify(reader);
        }
      }
    }
  }
}
