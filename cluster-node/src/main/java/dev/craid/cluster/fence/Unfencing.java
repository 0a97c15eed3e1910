package dev.craid.cluster.fence;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.Marks;
import dev.craid.disk.fence.FenceAgent;
import dev.craid.disk.open.DeviceList;
import dev.craid.support.error.Refusal;
import java.io.IOException;

/**
 * Runs the "on" that agents like fence_scsi need when a node starts. That opens the disks to the
 * whole host, so it is never run while a fenced process here could still write through them.
 */
public final class Unfencing {
  private Unfencing() {}

  /** Comes before the scan for members, since a fenced host may not see them. */
  public static void run(FencePolicy policy, String nodeName, DeviceList devices, DiskOpener opener)
      throws IOException {
    FenceAgent agent = policy.agent();
    if (agent == null || !agent.needsUnfencing()) {
      return;
    }
    for (String address : devices.addresses()) {
      if (isHeldOnThisHost(address, opener)) {
        throw Refusal.precondition(
            "fence agent %s must switch this host on, but another process here still has %s open; stop it, or reboot"
                .formatted(agent, address));
      }
    }
    agent.unfence(nodeName);
  }

  /** Marks that reach all hosts are a fence of their own, which the agent does not lift. */
  private static boolean isHeldOnThisHost(String address, DiskOpener opener) {
    try (BlockDevice disk = opener.open(address, DiskOpener.Access.READ_ONLY)) {
      Marks marks = disk.marks();
      return !marks.reachAllHosts() && !marks.otherKeys().isEmpty();
    } catch (IOException _) {
      return false; // It may appear only once the host is switched on.
    }
  }
}
