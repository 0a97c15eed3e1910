package dev.craid.array.admin;

import dev.craid.array.engine.ActiveArray;
import dev.craid.array.session.ArraySession;
import dev.craid.array.session.NodeContext;
import dev.craid.support.task.Job;
import java.io.IOException;

/** What an operator can ask of an array that runs here. */
public record ArrayAdmin(NodeContext node, ArraySession session, ActiveArray array) {
  public MemberRequests members() {
    return new MemberRequests(node, session, array);
  }

  public SyncRequests syncs() {
    return new SyncRequests(array);
  }

  public GrowRequests grow() {
    return new GrowRequests(node, session, array);
  }

  /** Runs an admin request. After a bug, the array's state is read anew rather than trusted. */
  public void administer(Job request) throws IOException {
    try {
      request.run();
    } catch (RuntimeException e) {
      session.incarnation().end(e);
      throw e;
    }
  }
}
