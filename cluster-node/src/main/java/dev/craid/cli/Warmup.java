package dev.craid.cli;

import dev.craid.node.Listeners;
import dev.craid.proto.AdminGrpc;
import dev.craid.proto.Array;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.Member;
import dev.craid.proto.Node;
import dev.craid.proto.NodeStatus;
import dev.craid.proto.Sync;
import io.grpc.Server;
import io.grpc.netty.NettyServerBuilder;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.Writer;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import org.slf4j.LoggerFactory;

/** The run from which bin/craid has the JVM record its ahead-of-time cache of classes. */
final class Warmup extends AdminGrpc.AdminImplBase {
  private Warmup() {}

  public static void main(String[] args) throws IOException {
    ClientCommand.prepareProcess();
    LoggerFactory.getLogger(Warmup.class).debug("warming up");
    var anyPort = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    Server server = NettyServerBuilder.forAddress(anyPort).addService(new Warmup()).build().start();
    String admin =
        "--admin=" + Listeners.text((InetSocketAddress) server.getListenSockets().getFirst());
    var nowhere = new PrintWriter(Writer.nullWriter());
    System.exit(
        Craid.run(nowhere, nowhere, "--help")
            + Craid.run(nowhere, nowhere, "status", admin, "--tls-dir=")
            + Craid.run(nowhere, nowhere, "status", admin, "--tls-dir=", "--json"));
  }

  @Override
  public void getStatus(GetStatusRequest request, StreamObserver<NodeStatus> reply) {
    Array.Builder array =
        Array.newBuilder()
            .setLevel("raid1")
            .addMembers(Member.getDefaultInstance())
            .addNodes(Node.getDefaultInstance())
            .addSyncs(Sync.getDefaultInstance());
    reply.onNext(NodeStatus.newBuilder().addArrays(array).build());
    reply.onCompleted();
  }
}
