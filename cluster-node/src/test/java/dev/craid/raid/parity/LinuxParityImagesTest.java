package dev.craid.raid.parity;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.sim.Ledger;
import dev.craid.sim.SimCluster;
import dev.craid.sim.SimNode;
import dev.craid.sim.Trace;
import dev.craid.support.volume.Request;
import dev.craid.testing.LinuxImages;
import dev.craid.tools.offline.Exports;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The striped arrays that Linux made. */
final class LinuxParityImagesTest {
  /** Ten stripes hold every rotation. */
  private static final int QUICK_BYTES = 30 << 16;

  @AutoClose final SimCluster rig = new SimCluster(new Trace.Cut("", Map.of(), new Ledger(0)));
  @TempDir Path dir;

  private LinuxImages.Image image;

  @ParameterizedTest
  @MethodSource("dev.craid.testing.LinuxImages#cleanParitySets")
  void aCleanSetReadsBackWholeAndWithAnyMembersThatItCanSpare(String set) throws Exception {
    List<String> members = unpack(set);
    byte[] whole = Exports.read(rig.rack, members, false, (int) image.sizeBytes());
    assertThat(sha256(whole)).isEqualTo(image.sha256());

    int length = Boolean.getBoolean("craid.long") ? whole.length : QUICK_BYTES;
    for (int one = 0; one < members.size(); one++) {
      for (int other = one; other < (set.startsWith("raid6") ? members.size() : one + 1); other++) {
        var rest = new ArrayList<>(members);
        rest.removeAll(List.of(members.get(one), members.get(other)));
        assertThat(
                Arrays.mismatch(
                    Exports.read(rig.rack, rest, false, length), 0, length, whole, 0, length))
            .as("%s", rest)
            .isEqualTo(-1);
      }
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"raid0", "raid6-ddf-N-continue", "raid5-journal-dirty"})
  void aNodeServesIt(String set) throws Exception {
    unpack(set);
    assertServed();
  }

  /**
   * Array chunk 3 starts the second stripe, whose parity is on member 2. Its second half is logged
   * last.
   */
  @Test
  void theDirtyPplSetHasItsLoggedParityMended() throws Exception {
    unpack("raid5-ppl-dirty");
    long parityOffset = (2 << 20) + (64 << 10) + 40_000;
    byte[] right = rig.rack.bytes(SimCluster.disk(2));
    rig.rack.damage(SimCluster.disk(2), parityOffset);

    SimNode node = assertServed();

    assertThat(rig.rack.bytes(SimCluster.disk(2))[(int) parityOffset])
        .isEqualTo(right[(int) parityOffset]);
    assertThat(node.events()).doesNotContain("RebuildStarted");
  }

  private SimNode assertServed() throws Exception {
    SimNode node = rig.start("n1");
    assertThat(sha256(node.request(Request.Kind.READ, 0, new byte[(int) image.sizeBytes()])))
        .isEqualTo(image.sha256());
    return node;
  }

  private List<String> unpack(String set) throws Exception {
    image = LinuxImages.unpack(set, dir);
    for (Path member : image.members()) {
      rig.rack.put(SimCluster.disk(rig.rack.names().size()), Files.readAllBytes(member));
    }
    return rig.rack.names();
  }

  private static String sha256(byte[] bytes) throws Exception {
    return HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(bytes));
  }
}
