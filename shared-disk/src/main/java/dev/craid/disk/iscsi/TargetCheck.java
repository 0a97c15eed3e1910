package dev.craid.disk.iscsi;

import dev.craid.disk.IoLoops;
import io.netty.buffer.Unpooled;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Consumer;

/**
 * Fences one login with another, as nodes would, and looks at what the LUN then accepts.
 *
 * <p>It runs only on a LUN without keys, writes only the last block, and puts that back. A write
 * counts as refused only if the block is unchanged after it.
 */
public final class TargetCheck {
  /**
   * What was found.
   *
   * @param tested whether nodes trust this kind of target without being told to
   */
  public record Verdict(String target, boolean fences, boolean tested) {}

  private static final class DisprovedException extends IOException {
    private static final long serialVersionUID = 1L;
  }

  private final long survivorKey = ThreadLocalRandom.current().nextLong(1, 1L << 61);
  private final long victimKey = survivorKey + 1;
  private final long successorKey = survivorKey + 2;
  private final List<Link> links = new ArrayList<>();
  private final Consumer<String> findings;
  private final Link survivor;
  private final Lun lun;
  private final Drain drain;
  private final Dialer victims;
  private final Nexus victimNexus;
  private final long block;

  private TargetCheck(
      Dialer.Opened first, Drain drain, Dialer victims, Nexus victim, Consumer<String> findings)
      throws IOException {
    survivor = first.link();
    lun = first.lun();
    this.drain = drain;
    this.victims = victims;
    victimNexus = victim;
    this.findings = findings;
    block = Lun.sizeBytes(survivor) / lun.blockBytes() - 1;
  }

  /** Reports each finding as a line. Throws if it cannot find out. Blocks. */
  public static Verdict run(
      IoLoops loops,
      String member,
      IscsiOptions survivor,
      IscsiOptions victim,
      Consumer<String> findings)
      throws IOException {
    var address = IscsiAddress.parse(member);
    var survivors = new Dialer(loops, loops.control(), address, survivor);
    var victims = new Dialer(loops, loops.control(), address, victim);
    try {
      Link second = victims.open(true).link();
      second.logOut();
      Dialer.Opened first = survivors.open(true);
      try {
        Lun lun = first.lun();
        if (lun.family() == Lun.Family.LIO && second.nexus().hasNameOf(first.link().nexus())) {
          throw new IOException(
              victim.initiatorNames().size() > 1
                  ? "LIO fences by initiator name; allow %s too, or use --initiator-names"
                      .formatted(victim.initiatorNames().getFirst())
                  : "LIO fences by initiator name; give two different ones with --initiator-names");
        }
        findings.accept("Target: " + lun.maker());
        findings.accept(
            "Logins: %s and %s".formatted(first.link().nexus().name(), second.nexus().name()));
        Drain drain = Drain.of(lun, survivors, member, survivor.reconnectLimit());
        boolean fences = new TargetCheck(first, drain, victims, second.nexus(), findings).fences();
        return new Verdict(address.targetName(), fences, lun.tested());
      } finally {
        first.link().logOut();
      }
    } catch (IOException e) {
      throw new IOException(member + ": " + e.getMessage(), e);
    }
  }

  private boolean fences() throws IOException {
    try {
      expect("it has usable persistent reservations", lun.reservations());
      var reservations = new Reservations(survivor);
      if (!reservations.list().entries().isEmpty()) {
        throw new IOException("the LUN has reservation keys; check an unused LUN of that target");
      }
      byte[] original = read();
      try {
        fence(true);
        fence(false);
      } finally {
        tidyUp(original);
      }
      return true;
    } catch (DisprovedException _) {
      return false;
    }
  }

  private void fence(boolean victimHolds) throws IOException {
    findings.accept(
        victimHolds ? "Fencing the holder of the reservation:" : "Fencing another registrant:");
    var reservations = new Reservations(survivor);
    Link victim = logIn(victimNexus);
    reservations.register(survivorKey);
    new Reservations(victim).register(victimKey);
    Reservations holder = victimHolds ? new Reservations(victim) : reservations;
    long holderKey = victimHolds ? victimKey : survivorKey;
    expect(
        "the reservation is granted, and follows a change of key",
        holder.reserve(holderKey)
            && holder.change(holderKey, successorKey)
            && holder.holder().equals(OptionalLong.of(successorKey))
            && holder.change(successorKey, holderKey));
    expect("both registrants can write", lands(survivor, false) && lands(victim, false));

    drain.note(survivor, Set.of(victimKey));
    expect(
        "preemption removes the writer's key, and keeps the LUN reserved",
        reservations.preempt(survivorKey, victimKey, lun.aborts())
            && reservations.list().entries().equals(List.of(survivorKey))
            && reservations.holder().equals(OptionalLong.of(survivorKey)));
    expect("the preempted writer is refused", isRefused(victim));
    expect("the target can be drained", drain.commandsOf(survivor, victimKey));

    Link successor = logIn(Nexus.random(victimNexus.name()));
    expect("it is refused after it logs in as a new session", isRefused(successor));
    new Reservations(successor).register(successorKey);
    expect("its old login stays refused when it registers anew", isRefused(victim));
    new Reservations(successor).change(successorKey, 0);
    expect("it is refused after it logs in as the old session", isRefused(logIn(victimNexus)));
    expect("the survivor can still write", lands(survivor, false));
    reservations.change(survivorKey, 0);
  }

  private void expect(String claim, boolean holds) throws DisprovedException {
    findings.accept((holds ? "  yes  " : "  NO   ") + claim);
    if (!holds) {
      throw new DisprovedException();
    }
  }

  private boolean isRefused(Link link) throws IOException {
    return !lands(link, false) && !(lun.writeSameBytes() > 0 && lands(link, true));
  }

  private boolean lands(Link link, boolean byWriteSame) throws IOException {
    var noise = new byte[lun.blockBytes()];
    ThreadLocalRandom.current().nextBytes(noise);
    byte[] before = read();
    // LIO writes only zeros this way, and the block has been noise since the first write.
    var zeros = Unpooled.wrappedBuffer(new byte[noise.length]);
    try {
      link.run(
          byWriteSame ? Command.writeSame(block, 1, zeros, noise.length, false) : write(noise));
    } catch (IOException e) {
      if (link.isOpen()) {
        throw e;
      }
    }
    return !Arrays.equals(read(), before);
  }

  private Command write(byte[] data) {
    return Command.write(block, 1, Unpooled.wrappedBuffer(data), 0, data.length, true);
  }

  private byte[] read() throws IOException {
    return survivor.read(block, 1, lun.blockBytes());
  }

  private Link logIn(Nexus nexus) throws IOException {
    links.add(victims.logIn(nexus));
    return links.getLast();
  }

  private void tidyUp(byte[] original) throws IOException {
    for (Link link : links) {
      if (link.isOpen()) {
        new Reservations(link).register(0);
        link.logOut();
      }
    }
    new Reservations(survivor).register(0);
    if (!Arrays.equals(read(), original) && !survivor.run(write(original)).isGood()) {
      throw new IOException("the LUN's last block cannot be put back; clear its reservations");
    }
  }
}
