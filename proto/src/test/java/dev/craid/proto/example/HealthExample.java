package dev.craid.proto.example;

import dev.craid.proto.AdminGrpc;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.proto.GetStatusRequest;
import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.ManagedChannel;
import java.util.List;
import java.util.concurrent.TimeUnit;

/** Asks a node about its arrays. */
public final class HealthExample {
  private HealthExample() {}

  /** The names of the arrays that lack a copy, or cannot run. */
  public static List<String> needingCare(String address) {
    ManagedChannel channel =
        Grpc.newChannelBuilder(address, InsecureChannelCredentials.create()).build();
    try {
      return AdminGrpc.newBlockingStub(channel)
          .withDeadlineAfter(30, TimeUnit.SECONDS)
          .getStatus(GetStatusRequest.getDefaultInstance())
          .getArraysList()
          .stream()
          .filter(array -> array.getHealth() != ArrayHealth.ARRAY_HEALTH_OPTIMAL)
          .map(Array::getName)
          .toList();
    } finally {
      channel.shutdownNow();
    }
  }
}
