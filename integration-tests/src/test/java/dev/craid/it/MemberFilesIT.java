package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.proto.MemberState;
import dev.craid.testing.LongRun;
import dev.craid.testing.Tools;
import dev.craid.tools.scratch.NbdClient;
import dev.craid.tools.scratch.ScratchNode;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Real member files that go wrong under running nodes. */
class MemberFilesIT {
  private static final int MIB = 1 << 20;

  private static final int ENOSPC = 28;

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void aDeletedAndATruncatedMemberAreFailedWithNoErrorForTheClient() throws Exception {
    cluster.sparse(17 * MIB, "a.img", "b.img", "c.img");
    cluster.create("vm", "--level=1", "--assume-clean", "a.img", "b.img", "c.img");
    cluster.startNodes(2);

    Files.delete(cluster.path("a.img"));
    writeAndExpectFaulty(1, MIB, "a.img");

    cluster.sparse(2 * MIB, "c.img");
    writeAndExpectFaulty(2, 2 * MIB, "a.img", "c.img");
    assertThat(cluster.path("c.img")).hasSize(2 * MIB);
  }

  @LongRun
  @ParameterizedTest
  @ValueSource(ints = {1, 5})
  void aFullFileSystemFailsNoMemberAndWorkResumesWhenItHasSpace(int level) throws Exception {
    Files.createDirectory(cluster.path("small"));
    Result mount = cluster.tool("mount", "-t", "tmpfs", "-o", "size=4M", "tmpfs", "small");
    Tools.need(mount.status() == 0, "a file system cannot be mounted: " + mount.err());
    try {
      cluster.sparse(17 * MIB, "a.img", "b.img", "small/c.img");
      cluster.create("vm", "--level=" + level, "--assume-clean", "a.img", "b.img", "small/c.img");
      ScratchNode node = cluster.startNodes(1, "small/c.img").getFirst();
      byte[] data = Cluster.bytes(level, 12 * MIB);

      assertThatThrownBy(() -> cluster.write(node, "vm", 0, data))
          .isInstanceOfSatisfying(
              NbdClient.ErrorReply.class, reply -> assertThat(reply.errno()).isEqualTo(ENOSPC));

      cluster.tool("mount", "-o", "remount,size=32M", "small").ok();
      assertThat(cluster.awaitIdle(node, "vm")).matches(ArrayViews.optimalWith(1));
      cluster.craid(node, "check", "vm").ok();
      assertThat(cluster.awaitIdle(node, "vm").getScrub().getMismatchSectors()).isZero();
      cluster.write(node, "vm", 0, data);
      cluster.assertReads("vm", 0, data);
    } finally {
      cluster.tool("umount", "--lazy", "small").ok();
    }
  }

  private void writeAndExpectFaulty(int writer, int bytes, String... faulty) throws IOException {
    byte[] data = Cluster.bytes(bytes, bytes);
    cluster.write(cluster.node(writer), "vm", 0, data);

    assertThat(cluster.node(3 - writer).array("vm").getMembersList())
        .filteredOn(member -> member.getState() == MemberState.MEMBER_STATE_FAULTY)
        .map(member -> Path.of(member.getAddress()).getFileName().toString())
        .containsExactlyInAnyOrder(faulty);
    cluster.assertReads("vm", 0, data);
  }
}
