package dev.craid.lock.example;

import dev.craid.lock.DlmLock;
import dev.craid.lock.LockClient;
import dev.craid.lock.LockException;
import dev.craid.lock.Lockspace;
import dev.craid.lock.LockspaceListener;
import dev.craid.lock.Member;
import dev.craid.lock.Membership;
import dev.craid.lock.ZooKeeperSettings;
import dev.craid.lock.state.LockMode;
import java.nio.ByteBuffer;
import java.time.Duration;

/** A counter that a cluster shares, kept in a lock's value block. */
public final class UsageExample {
  private UsageExample() {}

  public static long nextNumber(String zooKeeper, String nodeName)
      throws LockException, InterruptedException {
    var settings = ZooKeeperSettings.of(zooKeeper, Duration.ofSeconds(5));
    try (var client = LockClient.connect(settings, Duration.ofSeconds(10))) {
      Lockspace space = client.join("example", nodeName, new byte[0], 4, new Printer(), null);
      DlmLock counter = space.lock("counter");
      counter.convert(LockMode.EX); // Going up reads the value block.
      long next = ByteBuffer.wrap(counter.value().bytes()).getLong() + 1;
      counter.setValue(ByteBuffer.allocate(8).putLong(next).array());
      counter.convert(LockMode.NL); // Going down from EX stores it.
      space.leave();
      return next;
    }
  }

  private static final class Printer implements LockspaceListener {
    @Override
    public void membershipChanged(Membership membership) {
      System.out.println("members: " + membership.live());
    }

    @Override
    public void recoverPrep(Member lost) {
      // On another thread: make sure that it cannot write, then call confirmFenced(lost).
      System.out.println(lost + " is lost, and keeps its locks until it is fenced");
    }

    @Override
    public void recoverSlot(Member lost) {
      System.out.println(lost + " was fenced");
    }

    @Override
    public void recoverDone() {
      System.out.println("no lost member remains");
    }
  }
}
