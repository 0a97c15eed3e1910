package dev.craid.it;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.array.ArrayHost;
import dev.craid.array.session.Dialer;
import dev.craid.array.session.NodeConfig;
import dev.craid.cluster.fence.FencePolicy;
import dev.craid.disk.BlockDevice;
import dev.craid.disk.CacheMode;
import dev.craid.disk.Completion;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops;
import dev.craid.disk.open.DeviceList;
import dev.craid.disk.open.Disks;
import dev.craid.lock.ZooKeeperSettings;
import dev.craid.proto.Array;
import dev.craid.proto.ArrayHealth;
import dev.craid.support.time.Clock;
import io.grpc.ManagedChannel;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import io.netty.handler.ssl.SslContext;
import java.io.IOException;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.NavigableSet;
import java.util.TreeSet;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * A rebuild across 100 lost blocks, beside one with none. The engine runs in this JVM on real
 * files, one of which fails reads of those blocks at once.
 */
@Timeout(3600)
class BadBlockBench {
  private static final long MEMBER_BYTES = Long.getLong("bench.mebibytes", 2048) << 20;
  private static final int BAD_BLOCKS = 100;
  private static final int PAGE = 4096;

  @RegisterExtension final Cluster cluster = new Cluster();

  @ParameterizedTest
  @CsvSource({"1, 2", "5, 3"})
  void rebuild(int level, int members) throws Exception {
    String[] files = IntStream.range(0, members).mapToObj(n -> n + ".img").toArray(String[]::new);
    Fio.fill(cluster, MEMBER_BYTES + (4 << 20), files);
    List<String> disks = Stream.of(files).map(file -> cluster.path(file).toString()).toList();
    cluster.startZooKeeper();
    var without = new ArrayList<Double>();
    var with = new ArrayList<Double>();
    for (int round = 0; round <= Fio.ROUNDS; round++) {
      without.add(seconds(level, disks, 0));
      with.add(seconds(level, disks, BAD_BLOCKS));
    }
    double clean = Figures.median(without.subList(1, without.size()));
    double bad = Figures.median(with.subList(1, with.size()));
    Figures.print(
        "rebuild of a %d MiB raid%d member | across %d bad blocks %.2f s | without %.2f s => %.2f times as long",
        MEMBER_BYTES >> 20, level, BAD_BLOCKS, bad, clean, bad / clean);
  }

  private double seconds(int level, List<String> disks, int badBlocks) throws Exception {
    var create = new ArrayList<>(List.of("create", "vm", "--assume-clean", "--force"));
    create.addAll(List.of("--level=" + level, "--size=" + (MEMBER_BYTES >> 10)));
    create.addAll(disks);
    InProcess.craid(create).ok();
    var bad = new TreeSet<Long>();
    for (long block = 0; block < badBlocks; block++) {
      bad.add(((4 << 20) + block * ((MEMBER_BYTES - (4 << 20)) / BAD_BLOCKS)) / PAGE * PAGE);
    }
    try (var loops = new IoLoops(2, IoLoops.Transport.best())) {
      var real = new Disks(loops, CacheMode.NONE);
      DiskOpener opener =
          (address, access) ->
              address.equals(disks.getFirst())
                  ? failing(real.open(address, access), bad)
                  : real.open(address, access);
      try (var host =
          new ArrayHost(config(disks), Clock.SYSTEM, loops, opener, new SimpleMeterRegistry())) {
        host.start();
        awaitIdle(host);
        long startNanos = System.nanoTime();
        host.find("vm").admin().members().rebuild(disks.getLast());
        awaitIdle(host);
        double seconds = Figures.secondsSince(startNanos);
        Array array = host.status().getArrays(0);
        assertThat(array.getHealth()).isEqualTo(ArrayHealth.ARRAY_HEALTH_OPTIMAL);
        assertThat(array.getMembersList().getLast().getBadSectors()).isEqualTo(badBlocks * 8L);
        return seconds;
      }
    }
  }

  private static void awaitIdle(ArrayHost host) {
    Awaitility.await()
        .atMost(Duration.ofMinutes(10))
        .pollDelay(Duration.ZERO)
        .pollInterval(Duration.ofMillis(10))
        .until(() -> host.find("vm").isIdle());
  }

  private static BlockDevice failing(BlockDevice disk, NavigableSet<Long> bad) {
    InvocationHandler handler =
        (_, method, arguments) -> {
          if (method.getName().equals("read")) {
            long offset = (long) arguments[1];
            if (!bad.subSet(offset - PAGE + 1, offset + (int) arguments[4]).isEmpty()) {
              var done = (Completion) arguments[5];
              ((IoLoop) arguments[0]).execute(() -> done.complete(new IOException("medium error")));
              return null;
            }
          }
          try {
            return method.invoke(disk, arguments);
          } catch (InvocationTargetException e) {
            throw e.getCause();
          }
        };
    return (BlockDevice)
        Proxy.newProxyInstance(
            BlockDevice.class.getClassLoader(), new Class<?>[] {BlockDevice.class}, handler);
  }

  private NodeConfig config(List<String> disks) throws IOException {
    String zookeeper = "127.0.0.1:" + cluster.zooKeeperAddress().getPort();
    return new NodeConfig(
        "bench",
        ZooKeeperSettings.of(zookeeper, Duration.ofSeconds(30)),
        DeviceList.of(disks),
        CacheMode.NONE,
        new FencePolicy(false, null),
        Duration.ofSeconds(30),
        0,
        false,
        false,
        false,
        false,
        new NoPeers());
  }

  private static final class NoPeers implements Dialer {
    @Override
    public InetSocketAddress nbdAddress() {
      return new InetSocketAddress(InetAddress.getLoopbackAddress(), 0);
    }

    @Override
    public InetSocketAddress adminAddress() {
      return nbdAddress();
    }

    @Override
    public SslContext tls() {
      return null;
    }

    @Override
    public ManagedChannel openAdmin(InetSocketAddress address) throws IOException {
      throw new IOException("there is no other node");
    }
  }
}
