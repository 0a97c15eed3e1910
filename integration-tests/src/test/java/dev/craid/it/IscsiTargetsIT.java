package dev.craid.it;

import static dev.craid.it.ArrayViews.hasMember;
import static dev.craid.it.ArrayViews.optimalWith;
import static dev.craid.it.IscsiMirror.ARRAY;
import static dev.craid.it.IscsiMirror.MIB;
import static dev.craid.it.IscsiMirror.start;
import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.disk.iscsi.TargetPath;
import dev.craid.proto.MemberState;
import dev.craid.proto.NodeState;
import dev.craid.testing.Tgt;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What a node believes of the target, and of the disk, that it finds at an address. */
class IscsiTargetsIT {
  @RegisterExtension final Cluster cluster = new Cluster();
  private final IscsiMirror mirror = new IscsiMirror(cluster);

  @BeforeEach
  void createArray() throws Exception {
    mirror.create();
  }

  @AfterEach
  void stopTargets() throws IOException {
    mirror.close();
  }

  @Test
  void aStrangersLunAtAMembersAddressIsLeftAlone() throws Exception {
    ScratchNode node = mirror.node("--iscsi-reconnect-limit=2s");
    start(node);
    assertThat(mirror.target(1).admin("--mode target --op show"))
        .contains("Initiator: iqn.2026-01.dev.craid:node.node1");
    byte[] theirs = Cluster.bytes(1, 32 * MIB);
    Path stranger = Files.write(cluster.path("stranger"), theirs);

    mirror.target(1).swap(1, stranger).restart();
    cluster.write(node, ARRAY, 0, Cluster.bytes(2, MIB));

    assertThat(Files.readAllBytes(stranger)).isEqualTo(theirs);
    assertThat(mirror.keys(1)).isEmpty();
    cluster.await(node, ARRAY, "faulty", hasMember(mirror.url(1), MemberState.MEMBER_STATE_FAULTY));
  }

  @Test
  void anUnknownTargetFencesOnlyOnceItIsTrusted() throws Exception {
    List<TargetPath> paths = mirror.newPaths();
    paths.getLast().hideVendor();
    String trust = "--iscsi-trusted-targets=" + mirror.target(1).targetName();
    ScratchNode doubting = mirror.node(paths);
    ScratchNode manual = mirror.node(paths, "--fence=manual");
    ScratchNode trusting = mirror.node(paths, trust, "--session-timeout=3s");

    doubting.start();
    start(manual, trusting);
    assertThat(doubting.process().awaitExit(Cluster.PATIENCE)).isNotZero();
    assertThat(doubting.log()).contains("craid check-target", trust);
    cluster.await(manual, ARRAY, "together", optimalWith(2));
    trusting.freeze();

    cluster.await(
        manual,
        ARRAY,
        "waits for the operator",
        array ->
            array.getNodesList().stream()
                .anyMatch(node -> node.getState() == NodeState.NODE_STATE_AWAITING_FENCE));
    assertThat(mirror.keys(1)).hasSizeGreaterThan(1);
  }

  @Test
  void checkTargetNamesTheSettingAndKeepsOffAMember() throws Exception {
    cluster.craid("check-target", mirror.url(0)).refused("holds a member of md array");
    try (Tgt unused = Tgt.start(cluster.path("."), MIB);
        var path = new TargetPath(unused)) {
      path.hideVendor();
      assertThat(cluster.craid("check-target", path.url()).ok().out())
          .contains("yes  the preempted writer is refused")
          .endsWith("--iscsi-trusted-targets=" + unused.targetName() + "\n");
      path.hideReservations();
      cluster.craid("check-target", path.url()).refused("does not fence");
    }
  }
}
