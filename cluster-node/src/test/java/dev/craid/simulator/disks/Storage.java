package dev.craid.simulator.disks;

import dev.craid.disk.BlockDevice;
import dev.craid.disk.DiskOpener;
import dev.craid.disk.FencedException;
import dev.craid.disk.NoSpaceException;
import dev.craid.disk.UnreachableException;
import dev.craid.simulator.plan.Dice;
import dev.craid.support.task.Waits;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/** A cluster's disks, each host's paths to them, and the requests that are on their way. */
public final class Storage {
  private static final int SLOW_MILLIS = 25;

  final boolean reservations;
  final DiskWatcher watcher;

  private final Dice dice;
  private final Map<String, Medium> byAddress = new TreeMap<>();
  private final List<PathFault> faults = new ArrayList<>();

  /** Those that are open, or whose mark is still there. */
  private final Set<Opening> openings = new LinkedHashSet<>();

  private final List<DiskRequest> held = new ArrayList<>();

  public Storage(boolean reservations, long seed, DiskWatcher watcher) {
    this.reservations = reservations;
    this.watcher = watcher;
    dice = new Dice(seed);
  }

  public synchronized Medium add(String name, int sizeBytes) {
    var medium = new Medium(name, sizeBytes);
    byAddress.put("/simulated/" + name, medium);
    return medium;
  }

  public synchronized List<String> addresses() {
    return List.copyOf(byAddress.keySet());
  }

  public synchronized String addressOf(Medium medium) {
    return addresses().stream()
        .filter(address -> byAddress.get(address).equals(medium))
        .findFirst()
        .orElseThrow();
  }

  /** Each is found at the other's address from now on. Those who have one open keep it. */
  public synchronized void swap(Medium one, Medium other) {
    String first = addressOf(one);
    byAddress.put(addressOf(other), one);
    byAddress.put(first, other);
  }

  public DiskOpener opener(DiskUser user) {
    return (address, _) -> open(user, address);
  }

  public synchronized void begin(PathFault fault) {
    faults.add(fault);
  }

  public synchronized void end(PathFault fault) {
    faults.remove(fault);
    List<DiskRequest> waiting = dice.some(held, held.size());
    held.clear();
    waiting.forEach(this::arrive);
    List.copyOf(openings).forEach(this::unmarkIfDone);
    notifyAll();
  }

  /** Of a dead process's requests, some had not left it. The others land when they get through. */
  public synchronized void bury(DiskUser user) {
    for (Opening opening : List.copyOf(openings)) {
      if (opening.user().equals(user)) {
        opening.closed = true;
        for (DiskRequest request : List.copyOf(opening.inFlight)) {
          if (!held.contains(request) && !dice.oneIn(3)) {
            finish(request, null);
          }
        }
        unmarkIfDone(opening);
      }
    }
    user.buried().complete(true);
    notifyAll();
  }

  public synchronized boolean hasRequestsOf(String host) {
    return openings.stream()
        .anyMatch(opening -> opening.user().host().equals(host) && !opening.inFlight.isEmpty());
  }

  /** Every process is dead already. Writes on their way get as far as a cache. */
  public synchronized void cutPower() {
    for (Opening opening : List.copyOf(openings)) {
      for (DiskRequest request : List.copyOf(opening.inFlight)) {
        if (request.verb == DiskRequest.Verb.WRITE && !held.contains(request)) {
          land(request, request.pieces.length, false);
        }
        finish(request, null);
      }
    }
    byAddress.values().forEach(medium -> medium.cutPower(dice));
  }

  synchronized void submit(DiskRequest request) {
    Opening opening = request.opening;
    if (opening.closed || request.user().isDead()) {
      request.answer(new IOException(opening.address() + ": closed"));
    } else if (request.verb == DiskRequest.Verb.WRITE
        && opening.inFlight.stream().anyMatch(earlier -> earlier.settled != null)) {
      request.answer(new UnreachableException(opening.address() + ": a write is in doubt"));
    } else {
      opening.inFlight.add(request);
      CompletableFuture<?> passage = watcher.starting(request);
      if (!passage.isDone()) {
        var _ = passage.thenRun(() -> arrive(request));
      } else if (dice.oneIn(6)) {
        arriveIn(request, 1);
      } else {
        arrive(request);
      }
    }
  }

  synchronized void close(Opening opening) {
    if (!opening.user().isDead()) {
      opening.closed = true;
      unmarkIfDone(opening);
    }
  }

  /** For the calls that block. The caller holds the lock. */
  void reach(DiskUser user, Medium medium) throws IOException {
    try {
      while (has(PathFault.Effect.STALL, user, medium) && !user.isDead()) {
        wait();
      }
    } catch (InterruptedException _) {
      throw Waits.interrupted();
    }
    if (user.isDead()) {
      throw new FencedException("its process is dead");
    }
    if (has(PathFault.Effect.LOST_PATH, user, medium)) {
      throw new UnreachableException(medium + ": no path");
    }
  }

  /** The other openings that have marked the same disk. */
  List<Opening> others(Opening own) {
    return openings.stream()
        .filter(other -> !other.equals(own) && other.medium().equals(own.medium()))
        .filter(other -> other.key != 0)
        .toList();
  }

  void preempt(Opening victim) {
    victim.evicted = true;
    openings.remove(victim);
    for (DiskRequest request : List.copyOf(victim.inFlight)) {
      if (request.verb != DiskRequest.Verb.READ) {
        finish(request, new FencedException(victim.address() + ": fenced"));
      }
    }
  }

  private synchronized BlockDevice open(DiskUser user, String address) throws IOException {
    Medium medium = byAddress.get(address);
    reach(user, medium);
    var opening = new Opening(this, user, address, medium);
    openings.add(opening);
    return opening;
  }

  private boolean has(PathFault.Effect effect, DiskUser user, Medium medium) {
    for (PathFault fault : faults) {
      if (fault.effect() == effect && fault.hits(user.host(), medium)) {
        return true;
      }
    }
    return false;
  }

  private boolean has(PathFault.Effect effect, DiskRequest request) {
    return has(effect, request.user(), request.medium());
  }

  private void arriveIn(DiskRequest request, int millis) {
    var _ = request.loop.eventLoop().schedule(() -> arrive(request), millis, TimeUnit.MILLISECONDS);
  }

  private synchronized void arrive(DiskRequest request) {
    if (!request.opening.inFlight.contains(request)) {
      return;
    }
    boolean writes = request.verb == DiskRequest.Verb.WRITE;
    if (has(PathFault.Effect.STALL, request)) {
      held.add(request);
    } else if (has(PathFault.Effect.LOST_PATH, request)) {
      if (request.settled == null && reservations && writes && dice.oneIn(2)) {
        request.answerInDoubt();
      }
      if (request.settled == null) {
        finish(request, new UnreachableException(request.medium() + ": no path"));
      } else {
        held.add(request);
      }
    } else if (has(PathFault.Effect.SLOW, request) && !request.wasSlowed) {
      request.wasSlowed = true;
      arriveIn(request, dice.between(1, SLOW_MILLIS));
    } else {
      finish(request, carryOut(request));
    }
  }

  /** Returns the failure, or null. */
  private IOException carryOut(DiskRequest request) {
    Medium medium = request.medium();
    if (request.opening.evicted && request.verb != DiskRequest.Verb.READ) {
      return new FencedException(medium + ": fenced");
    }
    if (request.offsetBytes + request.lengthBytes > medium.sizeBytes()) {
      return new IOException(medium + ": past the end");
    }
    boolean works =
        !has(PathFault.Effect.DEAD, request)
            && switch (request.verb) {
              case READ -> request.reader.getAsBoolean();
              case WRITE -> !has(PathFault.Effect.WRITE_ERROR, request);
              case FLUSH -> !has(PathFault.Effect.FLUSH_ERROR, request);
            };
    if (request.verb == DiskRequest.Verb.WRITE) {
      boolean full = has(PathFault.Effect.NO_SPACE, request) && isData(request);
      int count = request.pieces.length;
      land(
          request,
          works && !full ? count : dice.of(0, 0, dice.below(count + 1)),
          works && !full && request.fua);
      if (works && full) {
        return new NoSpaceException(medium + ": No space left on device");
      }
    } else if (works && request.verb == DiskRequest.Verb.FLUSH) {
      medium.flush();
    }
    return works ? null : new IOException(medium + ": Input/output error");
  }

  /** A thin disk has space for the superblock and the bitmap, which were written at creation. */
  private static boolean isData(DiskRequest request) {
    return request.offsetBytes >= 1 << 20;
  }

  private void land(DiskRequest request, int sectors, boolean fua) {
    if (sectors > 0) {
      request.medium().write(request.offsetBytes, Arrays.copyOf(request.pieces, sectors), fua);
      watcher.written(request);
    }
  }

  private void finish(DiskRequest request, IOException failure) {
    held.remove(request);
    request.opening.inFlight.remove(request);
    unmarkIfDone(request.opening);
    request.answer(failure);
  }

  private void unmarkIfDone(Opening opening) {
    boolean keyStays = reservations && opening.key != 0 && opening.user().isDead();
    if (opening.closed && opening.inFlight.isEmpty() && !keyStays) {
      openings.remove(opening);
    }
  }
}
