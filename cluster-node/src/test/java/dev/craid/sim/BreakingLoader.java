package dev.craid.sim;

import java.io.IOException;
import java.io.InputStream;
import java.lang.classfile.ClassFile;
import java.lang.classfile.ClassHierarchyResolver;
import java.lang.classfile.ClassTransform;
import java.lang.classfile.CodeTransform;
import java.lang.classfile.Opcode;
import java.lang.classfile.TypeKind;
import java.lang.classfile.instruction.InvokeInstruction;
import java.lang.constant.ClassDesc;
import java.lang.constant.ConstantDescs;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** Loads the engine anew, with calls cut out of its byte code. */
public final class BreakingLoader extends ClassLoader {
  private static final List<String> SHARED =
      List.of(
          "dev.craid.lock.",
          "dev.craid.proto.",
          "dev.craid.disk.",
          "dev.craid.md.",
          "dev.craid.sim.Shared");

  public final Set<RemovedCall> applied = ConcurrentHashMap.newKeySet();
  private final List<RemovedCall> cuts;

  public BreakingLoader(List<RemovedCall> cuts) {
    super(BreakingLoader.class.getClassLoader());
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
          if (call.opcode() != Opcode.INVOKESTATIC) {
            builder.pop();
          }
          switch (TypeKind.from(call.typeSymbol().returnType())) {
            case VOID -> {}
            case LONG -> builder.loadConstant(cut.answer() ? 1L : 0L);
            case REFERENCE -> builder.aconst_null();
            default -> builder.loadConstant(cut.answer() ? 1 : 0);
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
                    || method.methodName().stringValue().startsWith("lambda$" + cut.method() + "$"),
            dropCalls));
  }
}
