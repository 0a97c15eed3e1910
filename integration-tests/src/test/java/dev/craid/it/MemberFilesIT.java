package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.MemberState;
import dev.craid.testing.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Real member files that go wrong under running nodes. */
class MemberFilesIT {
  private static final int MIB = 1 << 20;

  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void aDeletedATruncatedAndAFullMemberAreFailedWithNoErrorForTheClient() throws Exception {
    Files.createDirectory(cluster.path("small"));
    Result mount = cluster.tool("mount", "-t", "tmpfs", "-o", "size=4M", "tmpfs", "small");
    Tools.need(mount.status() == 0, "a file system cannot be mounted: " + mount.err());
    try {
      cluster.sparse(17 * MIB, "a.img", "b.img", "c.img", "small/d.img");
      cluster.create("vm", "--level=1", "--assume-clean", "a.img", "b.img", "c.img", "small/d.img");
      cluster.startNodes(2, "small/d.img");

      Files.delete(cluster.path("a.img"));
      writeAndExpectFaulty(1, MIB, "a.img");

      cluster.sparse(2 * MIB, "c.img");
      writeAndExpectFaulty(2, 2 * MIB, "a.img", "c.img");
      assertThat(cluster.path("c.img")).hasSize(2 * MIB);

      writeAndExpectFaulty(1, 8 * MIB, "a.img", "c.img", "d.img");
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
