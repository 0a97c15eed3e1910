package dev.craid.cli.admin;

import dev.craid.cli.client.AdminClient;
import dev.craid.cli.client.ArrayCommand;
import dev.craid.cli.client.ClientCommand;
import dev.craid.cli.output.ArrayText;
import dev.craid.cli.value.Names;
import dev.craid.proto.AcknowledgeFenceRequest;
import dev.craid.proto.AcknowledgeFenceResponse;
import dev.craid.proto.Array;
import java.io.IOException;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** The commands that start, stop and release things on a node. */
public final class LifecycleCommands {
  private LifecycleCommands() {}

  @Command(
      name = "assemble",
      description = "Starts an array on the called node, from the disks in its device list.",
      footer = "  craid assemble vm0")
  public static final class Assemble extends ArrayCommand {
    @Option(
        names = {"-f", "--force"},
        description = "Starts a parity array that crashed and lacks a member. Data may be wrong.")
    boolean force;

    @Override
    public int run(AdminClient node) throws IOException {
      Array array =
          node.change().assemble(Names.arrayRequest(arrayText).toBuilder().setForce(force).build());
      return print(array, () -> List.of(ArrayText.outcome(array)));
    }
  }

  @Command(
      name = "stop",
      description = "Stops an array on the called node, and ends its NBD connections there.",
      footer = "  craid stop vm0")
  public static final class Stop extends ArrayCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      Array array = node.change().stop(Names.arrayRequest(arrayText));
      return print(array, () -> List.of(array.getName() + " is stopped on this node"));
    }
  }

  @Command(
      name = "fence-ack",
      description = {
        "Vouches that a lost node can no longer write, so that recovery starts.",
        "If it still can, data is lost: power it off first."
      },
      footer = "  craid fence-ack node2")
  public static final class FenceAck extends ClientCommand {
    @Parameters(paramLabel = "NODE", description = "The node that 'craid status' waits for.")
    String lost = "";

    @Override
    public int run(AdminClient node) throws IOException {
      AcknowledgeFenceResponse reply =
          node.change()
              .acknowledgeFence(AcknowledgeFenceRequest.newBuilder().setNode(lost).build());
      return print(
          reply,
          () ->
              List.of(
                  reply.getArraysCount() == 0
                      ? "no array was waiting for " + lost
                      : lost
                          + " counts as fenced for "
                          + String.join(", ", reply.getArraysList())));
    }
  }
}
