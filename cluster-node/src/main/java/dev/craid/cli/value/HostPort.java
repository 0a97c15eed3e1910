package dev.craid.cli.value;

import dev.craid.support.error.Refusal;
import java.net.InetSocketAddress;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine.TypeConversionException;

/** HOST:PORT, [IPV6]:PORT, or a bare port on loopback. The host is not looked up here. */
public final class HostPort {
  public static final String DEFAULT_NBD = "127.0.0.1:10809";
  public static final String DEFAULT_ADMIN = "127.0.0.1:10810";
  public static final String DEFAULT_HTTP = "127.0.0.1:10811";
  public static final String DEFAULT_ZOOKEEPER = "127.0.0.1:2181";

  private static final Pattern ADDRESS =
      Pattern.compile("(?:(?:\\[([\\w:.%]+)]|([\\w.-]+))?:)?(\\d{1,5})");

  private HostPort() {}

  public static InetSocketAddress parse(String text) {
    Matcher address = ADDRESS.matcher(text);
    int port = address.matches() ? Integer.parseInt(address.group(3)) : 0;
    if (port < 1 || port > 65_535) {
      throw new TypeConversionException(
          "'" + text + "' is not HOST:PORT with a port from 1 to 65535");
    }
    String host = address.group(1) != null ? address.group(1) : address.group(2);
    return InetSocketAddress.createUnresolved(host == null ? "127.0.0.1" : host, port);
  }

  public static InetSocketAddress resolve(InetSocketAddress address) throws Refusal {
    var resolved = new InetSocketAddress(address.getHostString(), address.getPort());
    if (resolved.isUnresolved()) {
      throw Refusal.invalid("host " + address.getHostString() + " is unknown; check its spelling");
    }
    return resolved;
  }
}
