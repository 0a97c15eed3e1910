package dev.craid.node.http;

import io.netty.channel.Channel;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import java.util.ArrayList;
import java.util.List;

/** On a listening channel, closes each new connection beyond a limit at once. */
public final class ConnectionLimit extends ChannelInboundHandlerAdapter {
  private final List<Channel> connections = new ArrayList<>();
  private final int limit;

  public ConnectionLimit(int limit) {
    this.limit = limit;
  }

  @Override
  public void channelRead(ChannelHandlerContext context, Object accepted) {
    var connection = (Channel) accepted;
    connections.removeIf(known -> !known.isOpen());
    if (connections.size() < limit) {
      connections.add(connection);
      context.fireChannelRead(connection);
    } else {
      connection.unsafe().closeForcibly(); // It has no loop yet, which close() needs.
    }
  }
}
