package dev.craid.sim;

import dev.craid.disk.IoLoops;
import dev.craid.lock.testing.TestZooKeeper;

/** The threads and the server that all rigs in this JVM use. */
public final class Shared {
  public static final IoLoops LOOPS = new IoLoops(2, IoLoops.Transport.NIO);
  public static final TestZooKeeper ZOOKEEPER = TestZooKeeper.start();

  static {
    Runtime.getRuntime().addShutdownHook(new Thread(ZOOKEEPER::close));
  }

  private Shared() {}
}
