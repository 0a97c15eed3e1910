package dev.craid.array.admin;

import dev.craid.array.engine.ActiveArray;
import dev.craid.support.task.Job;
import java.io.IOException;

/** What an operator can ask of an array that runs here. */
public final class ArrayAdmin {
  private final ActiveArray array;

  public ArrayAdmin(ActiveArray array) {
    this.array = array;
  }

  public MemberRequests members() {
    return new MemberRequests(array);
  }

  public SyncRequests syncs() {
    return new SyncRequests(array);
  }

  public GrowRequests grow() {
    return new GrowRequests(array);
  }

  /** Runs an admin request. After a bug, the array's state is read anew rather than trusted. */
  public void administer(Job request) throws IOException {
    try {
      request.run();
    } catch (RuntimeException e) {
      array.session.incarnation.end(e);
      throw e;
    }
  }
}
