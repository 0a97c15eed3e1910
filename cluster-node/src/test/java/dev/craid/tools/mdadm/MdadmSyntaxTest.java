package dev.craid.tools.mdadm;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.support.error.Refusal;
import dev.craid.testing.Programs;
import java.io.IOException;
import java.util.List;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class MdadmSyntaxTest {
  private static String translate(String line) throws Refusal {
    return MdadmSyntax.translate(List.of(line.split(" ")), Set.of("status", "create")::contains)
        .commands()
        .stream()
        .map(command -> String.join(" ", command))
        .collect(Collectors.joining("; "));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          -Cv /dev/md/v -l1 -n 2 -b clustered a -W b | create /dev/md/v --level=1 --raid-devices=2 --bitmap=clustered a --write-mostly b
          --create v --level mirror --raid-disks=2 -f a missing | create v --level=mirror --raid-devices=2 --force a missing
          -C v -l10 -pf2 -c64 -x1 -e1.2 -R a | create v --level=10 --layout=f2 --chunk=64 --spare-devices=1 --metadata=1.2 --run a
          -A v | assemble v
          --assemble /dev/md0 --uuid=U --run | assemble U
          -Dt v w --admin 1 | detail v --test --admin=1; detail w --test --admin=1
          v --detail | detail v
          -Ds | status
          -E a b --json | examine a b --json
          -X a | examine a
          --examine-bitmap a | examine a
          --examine-badblocks a b | examine --badblocks a b
          --zero -f a -- -b | zero-superblock --force a ./-b
          -G v -z max | grow v --size=max
          --grow v -n3 -a c d | grow v --add c d --raid-devices=3
          -S v | stop v
          -W v | wait v
          --misc --wait v | wait v
          --action=check v | sync-action v check
          v --fail a --remove a --add b c | fail v a; remove v a; add v b; add v c
          v -f a -r failed -a b | fail v a; remove v failed; add v b
          --manage --set-faulty v a | fail v a
          v --add-spare a --force | add v a --force
          v --re-add -W a | re-add v a; write-mostly v a
          v --replace a b --with c | replace v a --with=c; replace v b
          -F -s -1 -p x | events --oneshot --program=x
          --monitor v --alert x --test | events v --program=x --test
          --create --help | create --help
          --admin 1 --json status | status --admin 1 --json
          create v --anything | create v --anything
          stauts --no-such | stauts --no-such
          --version | --version
          """)
  void becomes(String line, String commands) throws Refusal {
    assertThat(translate(line)).isEqualTo(commands);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          --build v | mdadm's --build is not supported
          -I a | -I (--incremental) is not supported
          -Q a | use --examine
          -As | -s (--scan) is not supported
          -A v a b | device list
          -G v --level=5 | --level is not supported
          -F -m root | (--mail) is not supported
          /dev/md/v --readonly | --read-only
          v --fail a --add b --failfast | --failfast is not supported
          v --fail a --remove | --remove needs
          v a --fail b | before a
          v --remove detached | --remove detached' is not supported
          v --with a | needs a --replace
          v --fail a --ad b | could be
          v --fail a --frobnicate | no option --frobnicate
          -D -S v | does not go with
          -C v -l | -l needs a value
          --stop | needs an array
          """)
  void isRefused(String line, String text) {
    assertThatThrownBy(() -> translate(line))
        .isInstanceOf(Refusal.class)
        .hasMessageContaining(text);
  }

  @Test
  void everyOptionInMdadmsHelpIsKnown() throws IOException {
    var help = new StringBuilder(Programs.attempt("mdadm", "--help-options").output());
    for (String mode : List.of("create", "assemble", "manage", "misc", "grow", "monitor")) {
      help.append(Programs.attempt("mdadm", "--" + mode, "--help").output());
    }
    List<String> names =
        Pattern.compile("(?m)^\\s+--([a-z][a-z0-9.-]+)")
            .matcher(help)
            .results()
            .map(option -> option.group(1))
            .toList();

    assertThat(names).contains("parity", "backup-file", "daemonise");
    assertThat(names.stream().filter(name -> MdadmOptions.matching(name).size() != 1)).isEmpty();
  }
}
