package dev.craid.disk;

import static org.assertj.core.api.Assertions.assertThat;

import io.netty.buffer.ByteBuf;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class IoLoopTest {
  @ParameterizedTest
  @ValueSource(ints = {512, 4096, 4608, 1 << 20, (4 << 20) + 512, 11_141_120, 32 << 20})
  void aBufferIsEmptyAlignedAndExactlyAsLargeAsAsked(int bytes) {
    try (var loops = new IoLoops(1, IoLoops.Transport.NIO)) {
      ByteBuf buffer = loops.control().allocate(bytes);

      assertThat(buffer.capacity()).isEqualTo(bytes);
      assertThat(buffer.writableBytes()).isEqualTo(bytes);
      assertThat(buffer.memoryAddress() % 4096).isZero();
      assertThat(buffer.release()).isTrue();
    }
  }
}
