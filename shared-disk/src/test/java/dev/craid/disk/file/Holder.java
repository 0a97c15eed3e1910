package dev.craid.disk.file;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.BlockingIo;
import dev.craid.disk.CacheMode;
import dev.craid.disk.DiskOpener.Access;
import dev.craid.disk.IoLoops;
import java.io.IOException;
import java.lang.ProcessBuilder.Redirect;
import java.nio.file.Path;

/** A process that marks a disk, prints the marks' scope, and writes a block for each input byte. */
final class Holder {
  static final long KEY = 0x1234_5678_9abcL;
  static final int SLOT = 2;

  private Holder() {}

  static Process start(Path disk, IoLoops.Transport transport) throws IOException {
    return new ProcessBuilder(
            Path.of(System.getProperty("java.home"), "bin", "java").toString(),
            "--enable-native-access=ALL-UNNAMED",
            "--sun-misc-unsafe-memory-access=allow",
            "-XX:TieredStopAtLevel=1",
            "-XX:+UseSerialGC",
            "-cp",
            System.getProperty("java.class.path"),
            Holder.class.getName(),
            disk.toString(),
            transport.name())
        .redirectOutput(Redirect.DISCARD)
        .start();
  }

  public static void main(String[] arguments) throws IOException {
    var loops = new IoLoops(1, IoLoops.Transport.valueOf(arguments[1]));
    BlockDevice disk = FileDevice.open(loops, arguments[0], Access.READ_WRITE, CacheMode.NONE);
    disk.marks().register(KEY);
    System.err.println(disk.marks().claimSlot(SLOT) ? disk.marks().scope() : "the slot is taken");
    while (System.in.read() >= 0) {
      new BlockingIo(loops.control()).writeDurably(disk, 0, Rig.noise(KEY, 4096));
    }
  }
}
