package dev.craid.disk.iscsi;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.DiskOpener.Access;
import dev.craid.testing.Tgt;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Random;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;

/** Damages a real target's replies. Whatever happens must end, in success or in one clear line. */
class IscsiFuzzTest extends Bench {
  private static final int LANES = 8;
  private static final int SEEDS = 320;
  private static final IscsiOptions HASTY =
      OPTIONS.withTimes(Duration.ofMillis(300), Duration.ofMillis(200)).withWriteBack(true);

  private final AtomicInteger failures = new AtomicInteger();

  @Test
  void damagedRepliesEndInAClearErrorOrAreSurvived() throws Exception {
    var tgt = new Tgt(folder);
    for (int lane = 0; lane < LANES; lane++) {
      tgt.lun(MIB);
    }
    closing(tgt.start());
    var lanes = new ArrayList<Future<Boolean>>();
    for (int lane = 0; lane < LANES; lane++) {
      int lun = lane + 1;
      lanes.add(
          inBackground(
              () -> {
                for (int seed = lun; seed <= SEEDS; seed += LANES) {
                  runDamaged(tgt, lun, seed);
                }
                return true;
              }));
    }
    for (var lane : lanes) {
      lane.get();
    }
    assertThat(failures).hasPositiveValue();
  }

  private void runDamaged(Tgt tgt, int lun, int seed) throws IOException {
    try (var proxy = new FaultProxy(tgt.port())) {
      var random = new Random(seed * 0x9e3779b97f4a7c15L);
      var untouched = new AtomicInteger(random.nextInt(32));
      proxy.onReply =
          pdu -> {
            for (int n = untouched.getAndDecrement() == 0 ? 1 + random.nextInt(6) : 0; n > 0; n--) {
              int from = (pdu.length > Header.BYTES && seed % 2 == 0) ? Header.BYTES : 0;
              pdu[random.nextInt(from, Math.min(pdu.length, from + Header.BYTES))] =
                  (byte) (random.nextBoolean() ? 0xff : random.nextInt());
            }
          };
      String url = tgt.url(proxy.port(), lun);
      try (var disk = IscsiDevice.open(loops, url, Access.READ_WRITE, HASTY)) {
        disk.marks().register(seed);
        io.writeDurably(disk, 0, noise(seed, 16384));
        io.read(disk, 0, 16384);
        disk.sizeBytes();
      } catch (IOException e) {
        failures.incrementAndGet();
        assertThat(e).as("seed %d", seed).hasMessageStartingWith(url + ": ");
        assertThat(e.getMessage()).as("seed %d", seed).doesNotContain("\n", "null", "Exception");
        for (Throwable cause = e; cause != null; cause = cause.getCause()) {
          assertThat(cause).as("seed %d", seed).isInstanceOf(IOException.class);
        }
      }
    }
  }

  @Test
  void aHugeLengthIsRefusedFromTheHeaderAlone() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    proxy.onReply = pdu -> new Header(pdu).putInt(Header.LENGTHS_AT, 0xffffff);

    assertThatThrownBy(() -> open(tgt.url(proxy.port(), 1)))
        .hasMessageContaining("longer than was agreed");
  }
}
