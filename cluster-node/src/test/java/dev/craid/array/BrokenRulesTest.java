package dev.craid.array;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.craid.testing.Slow;
import java.io.IOException;
import java.io.InputStream;
import java.lang.classfile.ClassFile;
import java.lang.classfile.ClassHierarchyResolver;
import java.lang.classfile.ClassTransform;
import java.lang.classfile.CodeTransform;
import java.lang.classfile.instruction.InvokeInstruction;
import java.lang.constant.ClassDesc;
import java.lang.constant.ConstantDescs;
import java.lang.reflect.Field;
import java.lang.reflect.InvocationTargetException;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.junit.jupiter.api.Test;

/**
 * The checks can fail. Each case loads the engine anew with one safety rule cut out of its byte
 * code, and runs a test that passes on the real engine.
 */
@Slow
class BrokenRulesTest {
  /** In the method, calls of the callee do nothing, and give true if they have a result. */
  private record RemovedCall(String type, String method, String callee) {}

  @Test
  void noBitmapFlush() {
    assertCaught(
        PowerCutTest.class,
        "dataWritesAndAFlushFromAnotherLoop",
        "unequal copies|disagree",
        new RemovedCall("raid.bitmap.WriteIntentBitmap", "setDurably", "write"));
  }

  @Test
  void noFence() {
    assertCaught(
        SafetyRulesTest.class,
        "aLostNodesWriteEndsBeforeItsSlotIsTakenOver",
        "lost write",
        new RemovedCall("cluster.fence.Fencer", "fenceAll", "provenByMarks"),
        new RemovedCall("array.engine.Recovery", "run", "excludeStrangers"));
  }

  @Test
  void noSuspension() {
    System.setProperty("craid.chance.millis", "30000");
    try {
      assertCaught(
          SafetyRulesTest.class,
          "aWriteWaitsWhileItsRangeIsBeingCopied",
          "lost write|unequal copies",
          new RemovedCall("raid.mirror.MirrorWrite$WritePiece", "run", "mayWrite"));
    } finally {
      System.clearProperty("craid.chance.millis");
    }
  }

  @Test
  void clearingBeforeMerging() {
    assertCaught(
        PowerCutTest.class,
        "takeover",
        "lost write|unequal copies|disagree",
        new RemovedCall("raid.bitmap.WriteIntentBitmap", "merge", "setDurably"));
  }

  @Test
  void acknowledgingBeforeTheFailureIsBroadcast() {
    assertCaught(
        SafetyRulesTest.class,
        "aPeerNeverReadsACopyThatMissedAnAcknowledgedWrite",
        "lost write",
        new RemovedCall("cluster.metadata.ArrayMetadata", "update", "broadcast"));
  }

  private static void assertCaught(
      Class<?> test, String method, String finding, RemovedCall... cuts) {
    var loader = new BreakingLoader(List.of(cuts));
    assertThatThrownBy(() -> run(loader.loadClass(test.getName()), method))
        .isInstanceOf(InvocationTargetException.class)
        .cause()
        .isInstanceOf(AssertionError.class)
        .hasMessageFindingMatch(finding);
    assertThat(loader.applied).containsExactlyInAnyOrder(cuts);
  }

  private static void run(Class<?> test, String method) throws Exception {
    Object instance = test.getConstructor().newInstance();
    Field rig = test.getDeclaredField("rig");
    rig.setAccessible(true);
    try (var _ = (AutoCloseable) rig.get(instance)) {
      test.getMethod(method).invoke(instance);
    }
  }

  private static final class BreakingLoader extends ClassLoader {
    private static final List<String> SHARED =
        List.of(
            "dev.craid.lock.",
            "dev.craid.proto.",
            "dev.craid.disk.",
            "dev.craid.md.",
            "dev.craid.sim.Shared");

    final Set<RemovedCall> applied = ConcurrentHashMap.newKeySet();
    private final List<RemovedCall> cuts;

    BreakingLoader(List<RemovedCall> cuts) {
      super(BrokenRulesTest.class.getClassLoader());
      this.cuts = cuts;
    }

    @Override
    protected synchronized Class<?> loadClass(String name, boolean resolve)
        throws ClassNotFoundException {
      if (!name.startsWith("dev.craid.") || SHARED.stream().anyMatch(name::startsWith)) {
        return super.loadClass(name, resolve);
      }
      Class<?> loaded = findLoadedClass(name);
      if (loaded != null) {
        return loaded;
      }
      try (InputStream in = getResourceAsStream(name.replace('.', '/') + ".class")) {
        byte[] code = in.readAllBytes();
        for (RemovedCall cut : cuts) {
          code = name.equals("dev.craid." + cut.type()) ? apply(cut, code) : code;
        }
        return defineClass(name, code, 0, code.length);
      } catch (IOException e) {
        throw new ClassNotFoundException(name, e);
      }
    }

    private byte[] apply(RemovedCall cut, byte[] code) {
      CodeTransform dropCalls =
          (builder, element) -> {
            if (!(element instanceof InvokeInstruction call
                && call.name().equalsString(cut.callee()))) {
              builder.with(element);
              return;
            }
            applied.add(cut);
            for (ClassDesc argument : call.typeSymbol().parameterList().reversed()) {
              var _ = argument.equals(ConstantDescs.CD_long) ? builder.pop2() : builder.pop();
            }
            builder.pop();
            if (!call.typeSymbol().returnType().equals(ConstantDescs.CD_void)) {
              builder.iconst_1();
            }
          };
      ClassFile files =
          ClassFile.of(
              ClassFile.ClassHierarchyResolverOption.of(
                  ClassHierarchyResolver.ofResourceParsing(getParent())
                      .orElse(ClassHierarchyResolver.defaultResolver())));
      return files.transformClass(
          files.parse(code),
          ClassTransform.transformingMethodBodies(
              method ->
                  method.methodName().equalsString(cut.method())
                      || method
                          .methodName()
                          .stringValue()
                          .startsWith("lambda$" + cut.method() + "$"),
              dropCalls));
    }
  }
}
