package dev.craid.tools.dm;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.sim.SimCluster;
import dev.craid.support.error.Refusal;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class DmTableTest {
  @ParameterizedTest
  @CsvSource({
    "raid0,192,0",
    "raid4,128,0",
    "raid5_n,128,5",
    "raid5_la,128,0",
    "raid5_ra,128,1",
    "raid5_ls,128,2",
    "raid5_rs,128,3",
    "raid6_zr,128,8",
    "raid6_nr,128,9",
    "raid6_nc,128,10",
    "raid6_n_6,128,5",
    "raid6_la_6,128,16",
    "raid6_ra_6,128,17",
    "raid6_ls_6,128,18",
    "raid6_rs_6,128,19"
  })
  void eachStripedTypeIsMadeInItsLayoutAndPrintedBack(String type, int sectors, int layout)
      throws Exception {
    List<String> disks =
        IntStream.range(0, type.startsWith("raid6") ? 4 : 3).mapToObj(SimCluster::disk).toList();
    String table =
        "0 %d raid %s 1 8 %d - %s"
            .formatted(sectors, type, disks.size(), String.join(" - ", disks));
    try (var rig = SimCluster.ofParity(4)) {
      rig.create(DmTable.parse(table).toSpec(SimCluster.ARRAY).force(true));
      assertThat(rig.superblock(disks.getFirst()).layout()).isEqualTo(layout);
      assertThat(
              DmReport.table(rig.start("n1").status())
                  .toString()
                  .replace("3 8 region_size 131072", "1 8"))
          .isEqualTo(table);
    }
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      textBlock =
          """
          0 64 raid raid5_xx 1 8 3 - a - b - c | raid type raid5_xx is not supported
          0 64 raid raid0 2 8 sync 2 - a - b | sync does not apply to raid0
          0 64 linear a 0 | target linear
          8 64 raid raid1 1 0 2 - a - b | start at sector 0
          0 64 raid raid1 1 0 2 m a n b | metadata in md's format on the data device
          0 64 raid raid4 3 8 journal_mode writeback 3 - a - b - c | needs journal_dev
          0 64 raid raid1 3 0 data_offset 8 2 - a - b | data_offset is not supported
          0 64 raid raid1 3 0 raid10_copies 2 2 - a - b | does not apply to raid1
          0 64 raid raid1 2 0 nosink 2 - a - b | 'nosink' is not a parameter
          0 64 raid raid1 2 0 rebuild 1 2 - a - b | are not 2 words
          0 64 raid raid1 4 0 nosync rebuild 1 2 - a - b | exclude each other
          0 64 raid raid1 3 0 rebuild 2 2 - a - b | names no device
          0 64 raid raid1 3 0 rebuild 2 3 - a - - - c | after an empty position
          0 64 raid raid1 3 0 daemon_sleep 1500 2 - a - b | whole seconds
          0 64 raid raid1 1 0 2 - a | take 4 words
          0 63 raid raid1 1 0 2 - a - b | multiple of 8 sectors
          0 64 raid raid10 1 8 3 - a - b - c | multiple of 24 sectors
          0 64 raid raid10 1 0 2 - a - b | power of two
          0 64 raid raid10 3 8 raid10_format wide 2 - a - b | near, far or offset
          0 x raid | the length must be a number
          0 64 raid | ends before the raid type
          """)
  void isRefused(String table, String text) {
    assertThatThrownBy(() -> DmTable.parse(table).toSpec("v"))
        .isInstanceOf(Refusal.class)
        .hasMessageContaining(text);
  }

  @Test
  void commentsContinuationsAndEscapesAreReadAndRepeatsAreSorted() throws Refusal {
    DmTable table =
        DmTable.parse(
            """
            # two far away
            0 64 raid \\
             raid1 6 128 write_mostly 2 write_mostly 1 sync \\\r
             3 - a\\ b - 8:17 - c
            """);

    assertThat(table.devices()).containsExactly("a b", "8:17", "c");
    assertThat(table)
        .hasToString("0 64 raid raid1 6 0 sync write_mostly 1 write_mostly 2 3 - a\\ b - 8:17 - c");
  }
}
