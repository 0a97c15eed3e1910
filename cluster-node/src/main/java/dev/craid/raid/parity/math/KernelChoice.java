package dev.craid.raid.parity.math;

import com.sun.management.HotSpotDiagnosticMXBean;
import java.lang.management.ManagementFactory;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finds out whether vectors can be used. */
final class KernelChoice {
  private static final Logger LOG = LoggerFactory.getLogger(KernelChoice.class);
  private static final String MODULE = "jdk.incubator.vector";

  static final Kernels BEST = choose();

  private KernelChoice() {}

  /**
   * The module is loaded here, at first use. With {@code --add-modules}, every start would print a
   * warning and lose most of its class cache.
   */
  static Optional<Kernels> loadVectors() {
    try {
      if (ModuleLayer.boot().findModule(MODULE).isEmpty()) {
        Class.forName("jdk.internal.module.Modules")
            .getMethod("loadModule", String.class)
            .invoke(null, MODULE);
      }
      return Optional.of(new VectorKernels());
    } catch (ReflectiveOperationException | LinkageError e) {
      LOG.warn("parity is computed without vectors, and so more slowly: {}", e.toString());
      return Optional.empty();
    }
  }

  private static Kernels choose() {
    // Only the top compiler makes instructions of vectors. Below it they are far slower than words.
    var options = ManagementFactory.getPlatformMXBean(HotSpotDiagnosticMXBean.class);
    boolean compiled =
        options != null && options.getVMOption("TieredStopAtLevel").getValue().equals("4");
    return compiled ? loadVectors().orElseGet(Kernels::scalar) : Kernels.scalar();
  }
}
