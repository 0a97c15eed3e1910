package dev.craid.disk.file;

import dev.craid.disk.IoLoop;
import java.util.ArrayDeque;

/** One disk as one loop uses it. Used only on that loop. */
final class Lane {
  private static final int MAX_SPARE_REQUESTS = 256;

  private final OpenFile file;
  private final IoLoop loop;
  private final CallQueue queue;
  private final Statx scratch = new Statx();
  private final ArrayDeque<FileRequest> spare = new ArrayDeque<>();
  private int requests;
  private boolean closed;

  Lane(OpenFile file, IoLoop loop, CallQueue queue) {
    this.file = file;
    this.loop = loop;
    this.queue = queue;
  }

  IoLoop loop() {
    return loop;
  }

  void submit(Call call) {
    queue.submit(call);
  }

  boolean isKnownToReach(long endBytes) {
    return file.extent().isKnownToReach(endBytes, scratch);
  }

  FileRequest newRequest() {
    requests++;
    FileRequest request = spare.pollLast();
    return request != null ? request : new FileRequest(file, this);
  }

  void recycle(FileRequest request) {
    requests--;
    if (spare.size() < MAX_SPARE_REQUESTS) {
      spare.add(request);
    }
    trimIfDone();
  }

  void close() {
    closed = true;
    trimIfDone();
  }

  private void trimIfDone() {
    if (closed && requests == 0) {
      queue.trim();
    }
  }
}
