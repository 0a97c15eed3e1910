package dev.craid.it;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.craid.raid.parity.math.Kernels;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.SymbolLookup;
import java.lang.invoke.MethodHandle;
import java.util.Arrays;
import java.util.SplittableRandom;
import org.openjdk.jmh.annotations.Benchmark;
import org.openjdk.jmh.annotations.Param;
import org.openjdk.jmh.annotations.Scope;
import org.openjdk.jmh.annotations.Setup;
import org.openjdk.jmh.annotations.State;

/** Parity of the same buffers, by craid's kernels and by ISA-L. */
@State(Scope.Thread)
public class KernelWork {
  static final int SOURCES = 6;
  static final int BYTES = 64 << 10;

  private static final MethodHandle XOR_GEN = isal("xor_gen");
  private static final MethodHandle PQ_GEN = isal("pq_gen");

  @Param({"vector", "scalar", "isal"})
  public String kind;

  private final long[] addresses = new long[SOURCES + 2];
  private long[] sources;
  private MemorySegment table;
  private Kernels kernels;

  @Setup
  public void allocate() {
    var bytes = new byte[BYTES];
    for (int index = 0; index < addresses.length; index++) {
      new SplittableRandom(index).nextBytes(bytes);
      MemorySegment block = Arena.global().allocate(BYTES, 4096);
      MemorySegment.copy(bytes, 0, block, JAVA_BYTE, 0, BYTES);
      addresses[index] = block.address();
    }
    sources = Arrays.copyOf(addresses, SOURCES);
    table = Arena.global().allocateFrom(JAVA_LONG, addresses);
    kernels =
        kind.equals("isal")
            ? null
            : kind.equals("vector") ? Kernels.vector().orElseThrow() : Kernels.scalar();
  }

  @Benchmark
  public void xor() throws Throwable {
    if (kernels == null) {
      check((int) XOR_GEN.invokeExact(SOURCES + 1, BYTES, table));
    } else {
      kernels.xor(sources, addresses[SOURCES], BYTES);
    }
  }

  @Benchmark
  public void syndrome() throws Throwable {
    if (kernels == null) {
      check((int) PQ_GEN.invokeExact(SOURCES + 2, BYTES, table));
    } else {
      kernels.syndrome(sources, addresses[SOURCES], addresses[SOURCES + 1], BYTES);
    }
  }

  private static void check(int status) {
    if (status != 0) {
      throw new IllegalStateException("ISA-L refused its arguments");
    }
  }

  private static MethodHandle isal(String function) {
    MemorySegment code =
        SymbolLookup.libraryLookup("libisal.so.2", Arena.global()).findOrThrow(function);
    return Linker.nativeLinker()
        .downcallHandle(code, FunctionDescriptor.of(JAVA_INT, JAVA_INT, JAVA_INT, ADDRESS));
  }
}
