package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;

import dev.craid.proto.AddMemberRequest;
import dev.craid.proto.MemberRequest;
import dev.craid.proto.MemberState;
import dev.craid.proto.ReplaceMemberRequest;
import dev.craid.tools.scratch.ScratchNode;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The device list bounds what an admin call can make a node open. */
class DeviceListIT {
  @RegisterExtension final Cluster cluster = new Cluster();

  @Test
  void noCallReachesADiskOutsideTheList() throws Exception {
    Files.createDirectories(cluster.path("disks"));
    Files.createDirectories(cluster.path("private/inner"));
    cluster.sparse(8 << 20, "disks/a.img", "disks/b.img", "disks/c.img");
    cluster.noise(8 << 20, "private/c.img");
    cluster.create("vm", "--level=1", "--assume-clean", "disks/a.img", "disks/b.img");
    Path outside = cluster.path("private/c.img");
    byte[] before = Files.readAllBytes(outside);
    Files.createSymbolicLink(cluster.path("disks/link"), outside);
    Files.createSymbolicLink(cluster.path("link.img"), outside);
    Files.createSymbolicLink(cluster.path("disks/door"), cluster.path("private/inner"));
    cluster.startZooKeeper();
    ScratchNode node = cluster.addNode("node", cluster.path("disks") + "/*.img");
    IscsiMirror.start(node);

    try (var unlisted = ServerSocketChannel.open()) {
      unlisted.bind(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0));
      unlisted.configureBlocking(false);
      for (String address :
          List.of(
              outside.toString(),
              "private/c.img",
              cluster.path("disks/../private/c.img").toString(),
              cluster.path("disks/link").toString(),
              cluster.path("link.img").toString(),
              // As text this is disks/c.img, which is listed. On disk it is private/c.img.
              cluster.path("disks/door/../c.img").toString(),
              "iscsi://127.0.0.1:%d/iqn.2026-01.dev.craid:unlisted/1"
                  .formatted(unlisted.socket().getLocalPort()))) {
        assertAllCallsDenied(node, address);
      }
      assertThat(unlisted.accept()).as("a connection to the unlisted target").isNull();
    }
    assertThat(outside).hasBinaryContent(before);
    assertThat(node.array("vm").getMembersList()).hasSize(2);

    // Another name for a listed disk is fine, and the node uses the list's own.
    Path alias = Files.createSymbolicLink(cluster.path("alias"), cluster.path("disks/c.img"));
    assertThat(node.admin().addMember(add(alias.toString())))
        .matches(
            ArrayViews.hasMember(
                cluster.path("disks/c.img").toString(), MemberState.MEMBER_STATE_SPARE));
  }

  private void assertAllCallsDenied(ScratchNode node, String address) {
    var reAdd = MemberRequest.newBuilder().setArray("vm").setMember(address).build();
    var replace =
        ReplaceMemberRequest.newBuilder()
            .setArray("vm")
            .setMember(cluster.path("disks/a.img").toString())
            .setWith(address)
            .setForce(true)
            .build();
    for (ThrowingCallable call :
        List.<ThrowingCallable>of(
            () -> node.admin().addMember(add(address)),
            () -> node.admin().reAddMember(reAdd),
            () -> node.admin().replaceMember(replace))) {
      assertThatExceptionOfType(StatusRuntimeException.class)
          .as(address)
          .isThrownBy(call)
          .withMessageContaining("is not in the device list")
          .returns(Status.Code.PERMISSION_DENIED, e -> e.getStatus().getCode());
    }
  }

  private static AddMemberRequest add(String address) {
    return AddMemberRequest.newBuilder().setArray("vm").setMember(address).setForce(true).build();
  }
}
