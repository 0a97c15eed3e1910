package dev.craid.cluster.fence;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.cluster.protocol.Cluster;
import dev.craid.disk.BlockDevice;
import dev.craid.disk.Marks;
import dev.craid.raid.member.IoPermit;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.MemberMeters;
import dev.craid.support.time.Clock;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Proxy;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.jupiter.api.Test;

class ForeignMarksTest {
  @Test
  void theWatchOnAKeyThatWasLeftBehindMayOutlastTheMemberTimeout() throws Exception {
    Duration timeout = Duration.ofMillis(500);
    var evicted = new CopyOnWriteArrayList<Object>();
    Marks marks =
        fake(
            Marks.class,
            (_, method, arguments) ->
                switch (method.getName()) {
                  case "otherKeys" -> Set.of(7L);
                  case "outliveHolder" -> true;
                  case "othersAreLive" -> {
                    Clock.SYSTEM.sleep(timeout.multipliedBy(2));
                    yield false;
                  }
                  case "evict" -> evicted.add(arguments[0]);
                  default -> throw new UnsupportedOperationException(method.getName());
                });
    BlockDevice device =
        fake(BlockDevice.class, (_, method, _) -> method.getName().equals("marks") ? marks : "lun");
    Cluster cluster =
        fake(
            Cluster.class,
            (_, method, _) -> method.getName().equals("clock") ? Clock.SYSTEM : Set.of());
    var meters = MemberMeters.of(new SimpleMeterRegistry(), "vm", "lun");

    ForeignMarks.requireNone(
        cluster, new MemberDisk(device, List.of(), IoPermit.ALWAYS, Clock.SYSTEM, timeout, meters));

    assertThat(evicted).containsExactly(7L);
  }

  private static <T> T fake(Class<T> type, InvocationHandler answers) {
    return type.cast(Proxy.newProxyInstance(type.getClassLoader(), new Class<?>[] {type}, answers));
  }
}
