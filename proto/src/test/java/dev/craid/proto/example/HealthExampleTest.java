package dev.craid.proto.example;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.proto.AdminGrpc;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.GetStatusRequest;
import dev.craid.proto.NodeStatus;
import io.grpc.Server;
import io.grpc.netty.NettyServerBuilder;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import org.junit.jupiter.api.Test;

class HealthExampleTest extends AdminGrpc.AdminImplBase {
  @Override
  public void getStatus(GetStatusRequest request, StreamObserver<NodeStatus> reply) {
    var status = NodeStatus.newBuilder();
    status.addArraysBuilder().setName("whole").setHealth(ArrayHealth.ARRAY_HEALTH_OPTIMAL);
    status.addArraysBuilder().setName("half").setHealth(ArrayHealth.ARRAY_HEALTH_DEGRADED);
    reply.onNext(status.build());
    reply.onCompleted();
  }

  @Test
  void namesTheDegradedArray() throws IOException {
    var loopback = new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    Server node = NettyServerBuilder.forAddress(loopback).addService(this).build().start();
    try {
      assertThat(HealthExample.needingCare("127.0.0.1:" + node.getPort())).containsExactly("half");
    } finally {
      node.shutdownNow();
    }
  }
}
