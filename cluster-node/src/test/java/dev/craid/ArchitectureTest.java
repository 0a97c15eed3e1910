package dev.craid;

import static com.tngtech.archunit.base.DescribedPredicate.describe;
import static com.tngtech.archunit.base.DescribedPredicate.not;
import static com.tngtech.archunit.core.domain.JavaCall.Predicates.target;
import static com.tngtech.archunit.core.domain.JavaClass.Predicates.resideInAPackage;
import static com.tngtech.archunit.core.domain.JavaClass.Predicates.type;
import static com.tngtech.archunit.core.domain.properties.HasName.Predicates.nameMatching;
import static com.tngtech.archunit.core.domain.properties.HasOwner.Predicates.With.owner;
import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.classes;
import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;
import static com.tngtech.archunit.library.dependencies.SlicesRuleDefinition.slices;
import static org.assertj.core.api.Assertions.assertThat;

import com.tngtech.archunit.base.DescribedPredicate;
import com.tngtech.archunit.core.domain.JavaClass;
import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import dev.craid.support.time.Clock;
import java.time.Instant;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;

/** The boundaries between packages and between modules. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
class ArchitectureTest {
  /** Not static: the tests that run later in this JVM need the heap that it takes. */
  private final JavaClasses product =
      new ClassFileImporter()
          .withImportOption(
              where -> !where.contains("/test-classes/") && !where.contains("-tests.jar"))
          .importPackages("dev.craid");

  private static DescribedPredicate<JavaClass> inModule(String module) {
    String place = ".*/" + module + "(/target/classes/|-[^/]*\\.jar!).*";
    return describe(
        "are in " + module,
        type ->
            type.getBaseComponentType()
                .getSource()
                .filter(source -> source.getUri().toString().matches(place))
                .isPresent());
  }

  @Test
  void packagesHaveNoCycles() {
    slices().matching("dev.craid.(**)").should().beFreeOfCycles().check(product);
  }

  @Test
  void eachWingUsesOnlyThoseBelowIt() {
    List<String> wings =
        Stream.of("support", "raid", "nbd", "cluster", "array", "node", "tools", "cli")
            .map(wing -> "dev.craid." + wing + "..")
            .toList();
    classes()
        .that(inModule("cluster-node"))
        .should()
        .resideInAnyPackage(wings.toArray(String[]::new))
        .check(product);
    for (int wing = 0; wing < wings.size() - 1; wing++) {
      knowsNothingOf(wings.get(wing), wings.subList(wing + 1, wings.size()).toArray(String[]::new));
    }
  }

  @Test
  void eachWingKeepsToItsSubject() {
    knowsNothingOf(
        "dev.craid.raid..", "dev.craid.lock..", "dev.craid.proto..", "com.google.protobuf..");
    knowsNothingOf("dev.craid.nbd..", "dev.craid.raid..", "dev.craid.md..");
    knowsNothingOf("dev.craid.cluster..", "dev.craid.raid.mirror..", "dev.craid.raid.parity..");
    knowsNothingOf("dev.craid.array..", "dev.craid.nbd.server..", "io.grpc.netty..");
    // An array dials its owner, but listens on no port.
    noClasses()
        .that()
        .resideInAPackage("dev.craid.array..")
        .should()
        .dependOnClassesThat()
        .haveNameMatching(".*Server(Bootstrap|Socket.*)")
        .check(product);
  }

  private void knowsNothingOf(String wing, String... packages) {
    noClasses()
        .that()
        .resideInAPackage(wing)
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage(packages)
        .check(product);
  }

  @Test
  void librariesStandAlone() {
    for (String module : new String[] {"proto", "lock-manager", "shared-disk"}) {
      noClasses()
          .that(inModule(module))
          .should()
          .dependOnClassesThat(resideInAPackage("dev.craid..").and(not(inModule(module))))
          .check(product);
    }
  }

  @Test
  void onlyTheLockManagerAndTheServerKnowZooKeeper() {
    noClasses()
        .that(not(inModule("lock-manager")))
        .and()
        .resideOutsideOfPackage("dev.craid.node.zookeeper")
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage("org.apache.zookeeper..", "org.apache.curator..")
        .check(product);
  }

  @Test
  void nothingDependsOnTheCommandLine() {
    noClasses()
        .that()
        .resideOutsideOfPackage("dev.craid.cli..")
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage("dev.craid.cli..", "picocli..")
        .check(product);
  }

  @Test
  void timeComesFromTheInjectedClock() {
    noClasses()
        .that(inModule("cluster-node"))
        .and()
        .resideOutsideOfPackage("dev.craid.support.time")
        .should()
        .callMethod(System.class, "nanoTime")
        .orShould()
        .callMethod(System.class, "currentTimeMillis")
        .orShould()
        .callMethod(Instant.class, "now")
        .check(product);
    // The tools and the command line watch other processes, whose time no test can shorten.
    noClasses()
        .that(inModule("cluster-node"))
        .and()
        .resideOutsideOfPackages("dev.craid.support.time", "dev.craid.tools..", "dev.craid.cli..")
        .and()
        .doNotHaveSimpleName("NodeProcess")
        .should()
        .accessField(Clock.class, "SYSTEM")
        .orShould()
        .callMethodWhere(
            target(nameMatching("sleep|schedule"))
                .and(target(not(owner(resideInAPackage("dev.craid.."))))))
        .check(product);
  }

  @Test
  void noTwoClassesOfTheProgramShareAName() {
    assertThat(
            product.that(inModule("cluster-node")).stream()
                .map(JavaClass::getSimpleName)
                .filter(name -> !name.isEmpty() && !name.equals("package-info")))
        .doesNotHaveDuplicates();
  }

  @Test
  void everyWrittenPackageIsNullMarked() {
    assertThat(
            product.that(not(inModule("proto"))).stream()
                .map(JavaClass::getPackage)
                .distinct()
                .filter(found -> !found.isAnnotatedWith("org.jspecify.annotations.NullMarked"))
                .map(found -> found.getName()))
        .isEmpty();
  }
}
