package dev.craid.disk.iscsi;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.disk.iscsi.TargetCheck.Verdict;
import dev.craid.testing.Tgt;
import java.io.IOException;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;

class TargetCheckTest extends Bench {
  private final List<String> findings = new ArrayList<>();

  @Test
  void tgtPassesAndIsLeftAsItWas() throws IOException {
    Tgt tgt = closing(new Tgt(folder).lun(Files.write(folder.resolve("d"), noise(1, MIB))).start());

    assertThat(check(tgt.url())).isEqualTo(new Verdict(tgt.targetName(), true, true));

    assertThat(Files.readAllBytes(tgt.file(1))).isEqualTo(noise(1, MIB));
    assertThat(open(tgt.url()).marks().otherKeys()).isEmpty();
    member(tgt.url(), 1);
    assertThatThrownBy(() -> check(tgt.url())).hasMessageContaining("has reservation keys");
  }

  @Test
  void catchesATargetThatLetsWriteSamePastAReservation() throws IOException {
    Tgt tgt = tgt();
    FaultProxy proxy = proxy(tgt);
    proxy.pretendToAbort();

    assertThat(check(tgt.url(proxy.port(), 1)).fences()).isFalse();

    assertThat(findings.getLast()).isEqualTo("  NO   the preempted writer is refused");
    assertThat(open(tgt.url()).marks().otherKeys()).isEmpty();
  }

  @Test
  void catchesIstgtUnderAnyName() throws IOException {
    var istgt = closing(new Istgt(folder));
    var proxy = closing(new FaultProxy(istgt.port));
    proxy.hideVendor();

    assertThat(check(istgt.url(istgt.port)).fences()).isFalse();
    assertThat(check(istgt.url(proxy.port())).fences()).isFalse();
  }

  private Verdict check(String url) throws IOException {
    return TargetCheck.run(loops, url, OPTIONS.forNode("a"), OPTIONS.forNode("b"), findings::add);
  }
}
