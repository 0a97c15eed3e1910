package dev.craid.disk.iscsi;

import dev.craid.disk.UnreachableException;
import dev.craid.disk.iscsi.Connection.Answer;
import dev.craid.disk.iscsi.Reservations.Registrant;
import io.netty.buffer.Unpooled;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.SequencedMap;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Drains LIO by logging in as the session that is to end (RFC 7143 section 6.3.5).
 *
 * <p>LIO holds that login, and all others of its portal group, until the old session's commands
 * have left the disk. Nothing else there is both complete and safe:
 *
 * <ul>
 *   <li>Once any connection has closed with a command on the disk, LIO counts that command as
 *       running for good. An ORDERED command then stops the whole LUN until the target reboots.
 *   <li>PREEMPT AND ABORT takes in the sender's own commands, and waits for them on the thread that
 *       would have to end them.
 *   <li>A reset passes over the commands of a connection that is closing. It is the last resort,
 *       for a session that this node cannot log in as.
 * </ul>
 */
final class LoginDrain implements Drain {
  private static final Logger log = LoggerFactory.getLogger(LoginDrain.class);
  private static final int MAX_KEYS = 2048;
  private static final Duration STALL = Duration.ofSeconds(2);

  private record Place(Nexus nexus, int targetPort) {
    Place(Registrant registrant) {
      this(registrant.nexus(), registrant.targetPort());
    }
  }

  private final Dialer dialer;
  private final String address;
  private final int blockBytes;
  private final Duration limit;

  /** Where each key was seen since it was last drained. Whoever removes it first hides that. */
  private final SequencedMap<Long, Set<Place>> places = new LinkedHashMap<>();

  /**
   * Why a key's sessions could not be ended. LIO takes one login at a time, so none is repeated.
   */
  private final Map<Long, String> obstacles = new ConcurrentHashMap<>();

  LoginDrain(Dialer dialer, String address, int blockBytes, Duration limit) {
    this.blockBytes = blockBytes;
    this.dialer = dialer;
    this.address = address;
    this.limit = limit;
  }

  @Override
  public void note(Link link, Set<Long> keys) throws IOException {
    if (keys.stream().anyMatch(key -> placesOf(key).orElse(Set.of()).isEmpty())) {
      remember(new Reservations(link).registrants());
    }
  }

  @Override
  public boolean ownCommands(Link link) {
    return true;
  }

  @Override
  public boolean commandsOf(Link link, long key) throws IOException {
    long deadlineNanos = System.nanoTime() + limit.toNanos();
    Optional<Set<Place>> known = placesOf(key);
    while (known.isPresent() && !obstacles.containsKey(key)) {
      Optional<String> obstacle = displace(link, known.get());
      if (obstacle.isEmpty()) {
        forget(key);
        return true;
      }
      if (!diskStalls(link)) {
        obstacles.put(key, obstacle.get());
      } else if (System.nanoTime() - deadlineNanos > 0) {
        return false;
      }
    }
    // A login that got no answer may be held yet, or wait behind another node's. So does this one.
    while (System.nanoTime() - deadlineNanos < 0) {
      try {
        if (!reset(link.nexus().name())) {
          return false;
        }
      } catch (UnreachableException _) {
        Link.pause(Duration.ofMillis(100));
        continue;
      }
      forget(key);
      String obstacle = obstacles.remove(key);
      if (obstacle != null) {
        log.warn("{}: drained by a reset, which may miss a write: {}", address, obstacle);
      }
      return true;
    }
    return false;
  }

  /** A stall would explain a login that got no answer, and a reset would miss what it holds. */
  private boolean diskStalls(Link link) throws IOException {
    long startNanos = System.nanoTime();
    var block = Unpooled.wrappedBuffer(new byte[blockBytes]);
    var _ = link.run(Command.read(0, 1, block, 0, blockBytes));
    return System.nanoTime() - startNanos > STALL.toNanos();
  }

  /** Ends the sessions in these places, or says what stood in the way. */
  private Optional<String> displace(Link link, Set<Place> targets) throws IOException {
    List<Place> registered =
        new Reservations(link)
            .registrants().stream()
                .filter(other -> Registration.keyOf(other.entry()) != 0)
                .map(Place::new)
                .toList();
    Optional<String> obstacle = Optional.empty();
    for (Place place : targets) {
      String name = place.nexus().name();
      if (registered.contains(place)) {
        continue; // Whoever has registered there since has ended the session by logging in.
      }
      if (registered.stream()
          .anyMatch(
              own ->
                  own.nexus().isSameAs(link.nexus()) && own.targetPort() != place.targetPort())) {
        obstacle = Optional.of(name + " uses another portal group; let all nodes use one");
        continue;
      }
      try {
        dialer.displace(place.nexus());
      } catch (InterruptedIOException e) {
        throw e;
      } catch (IOException e) {
        obstacle =
            Optional.of(
                "a login as %s failed (%s); all nodes need the same CHAP credentials"
                    .formatted(name, e.getMessage()));
      }
    }
    return obstacle;
  }

  /** On a session of its own, since LIO never answers what it aborts on the one that asks. */
  private boolean reset(String name) throws IOException {
    Link link = dialer.logIn(Nexus.random(name));
    try {
      var answer = new CompletableFuture<Answer>();
      CommandDrain.askForReset(link, answer);
      return link.completes(answer, limit) && CommandDrain.isComplete(answer.join());
    } finally {
      link.logOut();
    }
  }

  private synchronized Optional<Set<Place>> placesOf(long key) {
    return Optional.ofNullable(places.get(key)).map(Set::copyOf);
  }

  private synchronized void remember(List<Registrant> registrants) {
    for (Registrant registrant : registrants) {
      places
          .computeIfAbsent(Registration.keyOf(registrant.entry()), _ -> new HashSet<>())
          .add(new Place(registrant));
    }
    places.remove(0L);
    while (places.size() > MAX_KEYS) {
      places.pollFirstEntry();
    }
  }

  private synchronized void forget(long key) {
    places.put(key, new HashSet<>());
  }
}
