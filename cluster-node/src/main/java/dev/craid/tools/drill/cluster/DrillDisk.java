package dev.craid.tools.drill.cluster;

import dev.craid.md.Superblock;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Path;
import java.util.Optional;
import java.util.SplittableRandom;
import org.jspecify.annotations.Nullable;

/** A member or spare: a file, which the nodes reach directly or through a target. */
public record DrillDisk(Path file, @Nullable TgtServer target) {
  static final int BYTES = 32 << 20;

  public String address() {
    return target == null ? name() : target.url();
  }

  public String name() {
    return String.valueOf(file.getFileName());
  }

  /** Noise is no hole that a sync could skip, and shows wherever a copy was never made. */
  public void scribble(long seed) throws IOException {
    var block = new byte[1 << 20];
    var random = new SplittableRandom(seed);
    try (var out = new RandomAccessFile(file.toFile(), "rw")) {
      for (int done = 0; done < BYTES; done += block.length) {
        random.nextBytes(block);
        out.write(block);
      }
      out.getFD().sync();
    }
  }

  public Optional<Superblock> superblock() throws IOException {
    var block = new byte[Superblock.SIZE_BYTES];
    try (var in = new RandomAccessFile(file.toFile(), "r")) {
      in.seek(Superblock.OFFSET_BYTES);
      in.readFully(block);
    }
    return Superblock.parse(block);
  }
}
