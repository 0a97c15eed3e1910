package dev.craid.cli;

import com.google.protobuf.Message;
import dev.craid.proto.AdminGrpc;
import io.grpc.MethodDescriptor;
import io.grpc.Server;
import io.grpc.ServerServiceDefinition;
import io.grpc.netty.NettyServerBuilder;
import io.grpc.stub.ServerCalls;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;

/** A real gRPC server that records each call, and answers as a test tells it to. */
final class FakeAdmin implements AutoCloseable {
  record Call(String method, Object request) {}

  final List<Call> calls = new CopyOnWriteArrayList<>();
  private final Map<String, Consumer<StreamObserver<Object>>> answers = new ConcurrentHashMap<>();
  private final Server server;

  FakeAdmin() throws IOException {
    var service = ServerServiceDefinition.builder(AdminGrpc.SERVICE_NAME);
    AdminGrpc.getServiceDescriptor().getMethods().forEach(method -> bind(service, method));
    server =
        NettyServerBuilder.forAddress(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0))
            .addService(service.build())
            .build()
            .start();
  }

  private <Q, R> void bind(ServerServiceDefinition.Builder service, MethodDescriptor<Q, R> method) {
    R empty =
        ((MethodDescriptor.PrototypeMarshaller<R>) method.getResponseMarshaller())
            .getMessagePrototype();
    Class<R> type =
        ((MethodDescriptor.PrototypeMarshaller<R>) method.getResponseMarshaller())
            .getMessageClass();
    reply(method.getBareMethodName(), (Message) empty);
    service.addMethod(
        method,
        ServerCalls.asyncServerStreamingCall(
            (request, out) -> {
              calls.add(new Call(method.getBareMethodName(), request));
              answers.get(method.getBareMethodName()).accept(new Typed<>(type, out));
            }));
  }

  private record Typed<R>(Class<R> type, StreamObserver<R> out) implements StreamObserver<Object> {
    @Override
    public void onNext(Object value) {
      out.onNext(type.cast(value));
    }

    @Override
    public void onError(Throwable error) {
      out.onError(error);
    }

    @Override
    public void onCompleted() {
      out.onCompleted();
    }
  }

  void answer(String method, Consumer<StreamObserver<Object>> answer) {
    answers.put(method, answer);
  }

  void reply(String method, Message... replies) {
    answer(
        method,
        out -> {
          List.of(replies).forEach(out::onNext);
          out.onCompleted();
        });
  }

  String address() {
    return "127.0.0.1:" + server.getPort();
  }

  @Override
  public void close() {
    server.shutdownNow();
  }
}
