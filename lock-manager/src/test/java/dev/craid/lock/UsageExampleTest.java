package dev.craid.lock;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.lock.example.UsageExample;
import dev.craid.lock.testing.TestZooKeeper;
import org.junit.jupiter.api.Test;

class UsageExampleTest {
  @Test
  void eachRunSeesWhatTheLastOneStored() throws Exception {
    try (var zooKeeper = TestZooKeeper.start()) {
      assertThat(UsageExample.nextNumber(zooKeeper.connectString(), "a")).isEqualTo(1);
      assertThat(UsageExample.nextNumber(zooKeeper.connectString(), "b")).isEqualTo(2);
    }
  }
}
