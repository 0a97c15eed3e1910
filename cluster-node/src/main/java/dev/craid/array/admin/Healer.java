package dev.craid.array.admin;

import dev.craid.array.engine.ActiveArray;
import dev.craid.array.session.ArraySession;
import dev.craid.array.session.NodeContext;
import dev.craid.cluster.membership.Peer;
import dev.craid.cluster.metadata.ArrayView;
import dev.craid.cluster.metadata.LostPaths;
import dev.craid.disk.Marks;
import dev.craid.md.MemberMetadata;
import dev.craid.md.Superblock;
import dev.craid.proto.cluster.Capability;
import dev.craid.proto.cluster.LostPath;
import dev.craid.raid.member.MemberDisk;
import dev.craid.raid.member.Roster;
import dev.craid.support.task.Worker;
import dev.craid.support.time.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * Re-adds the members that were failed for a lost path or a time-out, once they answer.
 *
 * <p>No member comes back while a write from before its failure can still land on it. {@link
 * HotAdd} proves that by the marks and by every node's consent. Where those cannot prove it, the
 * member is left to the operator.
 */
public final class Healer {
  private static final Duration POLL = Duration.ofSeconds(1);
  private static final Duration FIRST_PAUSE = Duration.ofSeconds(5);
  private static final Duration LONGEST_RETRY_PAUSE = Duration.ofMinutes(2);

  /** A member that stays this long has stopped flapping. It is also the longest pause. */
  private static final Duration STEADY = Duration.ofHours(1);

  /** A lost path, with whether its member is out now. */
  private record Episode(LostPath lost, boolean faulty) {}

  /** The time until the next step in one episode, on this node's clock. */
  private final class Countdown {
    long sinceNanos = clock.nanos();
    Duration pause;
    int refusals;
    String lastRefusal = "";

    Countdown(Episode episode) {
      pause = episode.faulty() ? pauseAfter(episode.lost().getRelapses()) : STEADY;
    }
  }

  private final NodeContext node;
  private final ActiveArray array;
  private final ArraySession session;
  private final Clock clock;
  private final MemberSearch search;
  private final Worker worker;
  private final Map<Episode, Countdown> countdowns = new HashMap<>();

  private Healer(NodeContext node, ArraySession session, ActiveArray array) {
    this.node = node;
    this.array = array;
    this.session = session;
    clock = session.cluster().clock();
    search = new MemberSearch(node.scanner());
    worker =
        session
            .incarnation()
            .worker("the healing of " + array.view().roster().name(), this::tendAll);
  }

  /** Runs until the incarnation ends. */
  public static void start(NodeContext node, ArraySession session, ActiveArray array) {
    Worker worker = new Healer(node, session, array).worker;
    array
        .metadata()
        .live()
        .watch(
            (before, after) -> {
              if (!before.note().getLostPathsList().equals(after.note().getLostPathsList())) {
                worker.wake();
              }
            });
    worker.start();
    session.incarnation().onEnd(_ -> worker.stop());
  }

  /** Each relapse makes the pause four times as long. */
  static Duration pauseAfter(int relapses) {
    return Collections.min(
        List.of(STEADY, FIRST_PAUSE.multipliedBy(1L << (2 * Math.clamp(relapses, 0, 8)))));
  }

  private void tendAll() throws IOException {
    ArrayView view = array.view();
    List<Episode> episodes =
        view.note().getLostPathsList().stream()
            .map(lost -> new Episode(lost, view.roster().isFaulty(uuidOf(lost))))
            .toList();
    countdowns.keySet().retainAll(episodes);
    for (Episode episode : episodes) {
      Countdown countdown = countdowns.computeIfAbsent(episode, _ -> new Countdown(episode));
      if (!clock.hasPassed(countdown.pause, countdown.sinceNanos) || !isOurTurn(episode.lost())) {
        continue;
      }
      if (!episode.faulty()) {
        forget(episode.lost());
      } else if (isWanted(episode.lost())) {
        Optional<String> address = search.poll(uuidOf(episode.lost()));
        if (address.isPresent()) {
          tryReAdd(episode.lost(), address.get(), countdown);
        }
      }
    }
    if (!episodes.isEmpty()) {
      worker.pause(POLL);
    }
  }

  /** The witness goes first: while its own path is gone, nobody need ask the others. */
  private boolean isOurTurn(LostPath lost) {
    return healers().stream()
        .min(
            Comparator.comparing((Peer peer) -> !peer.name().equals(lost.getWitness()))
                .thenComparing(Peer::name))
        .filter(first -> first.key() == session.cluster().self().key())
        .isPresent();
  }

  private List<Peer> healers() {
    return slotHolders().stream()
        .filter(peer -> peer.knows(Capability.CAPABILITY_HEALING))
        .toList();
  }

  private List<Peer> slotHolders() {
    return Stream.concat(
            Stream.of(session.cluster().self()),
            array.view().slots().values().stream().map(ArrayView.SlotState::holder))
        .toList();
  }

  /** While a spare is rebuilt in its place, the member keeps its data, in case that one fails. */
  private boolean isWanted(LostPath lost) {
    ArrayView view = array.view();
    Roster roster = view.roster();
    return view.note().getLostPathsList().contains(lost)
        && roster.isFaulty(uuidOf(lost))
        && view.isSettled()
        && !view.note().getFrozen()
        && Stream.concat(Stream.of(session.cluster().self()), session.cluster().peers().stream())
            .noneMatch(peer -> peer.card().getHealingOff() || peer.lost())
        && (!roster.isDegraded()
            || IntStream.range(0, roster.layout().raidDisks()).anyMatch(roster::isVacant));
  }

  private void tryReAdd(LostPath lost, String address, Countdown countdown) throws IOException {
    try {
      reAdd(lost, address);
    } catch (IOException e) {
      if (session.incarnation().endsWith(e)) {
        throw e;
      }
      countdown.sinceNanos = clock.nanos();
      countdown.pause =
          Collections.min(List.of(LONGEST_RETRY_PAUSE, pauseAfter(countdown.refusals++)));
      String refusal = String.valueOf(e.getMessage());
      if (!refusal.equals(countdown.lastRefusal)) {
        session
            .events()
            .ofMember(
                "HealingDelayed",
                address,
                address + " answers, but is not re-added yet: " + refusal);
      }
      countdown.lastRefusal = refusal;
    }
  }

  private void reAdd(LostPath lost, String address) throws IOException {
    Superblock own;
    Marks marks;
    // Before the token, which nobody should hold while this disk may hang again.
    try (MemberDisk disk = session.members().openUnmarked(address)) {
      marks = disk.marks();
      own =
          new MemberMetadata(node.io())
              .readSuperblock(disk)
              .filter(found -> found.deviceUuid().equals(uuidOf(lost)))
              .orElseThrow(() -> new IOException("another disk is there now"));
    }
    try (var _ = array.adminToken()) {
      if (!isWanted(lost)) {
        return;
      }
      Optional<String> obstacle = obstacle(lost, own, marks);
      if (obstacle.isPresent()) {
        forget(lost);
        session
            .events()
            .ofMember("HealingStopped", address, address + " answers, but " + obstacle.get());
        return;
      }
      new HotAdd(node, session, array).reAdd(address);
      session.events().ofMember("Healed", address, address + " answers again, and was re-added");
    }
  }

  /** Why only an operator may bring the member back. */
  private Optional<String> obstacle(LostPath lost, Superblock own, Marks marks) {
    if (own.isJournal()) {
      return Optional.of("it was the journal; use craid add --journal");
    }
    if (own.events() > lost.getEvents()) {
      return Optional.of("it has been in use since its path was lost; use craid re-add");
    }
    if (marks.doubt().isPresent() || (!marks.reachAllHosts() && !everyWriterAnswers(lost))) {
      return Optional.of(
          "nothing shows that all old writes to it have ended; make sure of that, and use craid re-add");
    }
    return Optional.empty();
  }

  /** A node that has left may have a write queued in its kernel, which only its host can see. */
  private boolean everyWriterAnswers(LostPath lost) {
    return lost.getWritersMap().entrySet().stream()
        .allMatch(
            writer ->
                slotHolders().stream().anyMatch(peer -> peer.key() == writer.getKey())
                    || healers().stream()
                        .anyMatch(peer -> peer.card().getBootId().equals(writer.getValue())));
  }

  private void forget(LostPath lost) throws IOException {
    array
        .metadata()
        .updateNote(
            note ->
                note.getLostPathsList().contains(lost)
                    ? LostPaths.without(note, uuidOf(lost))
                    : note);
  }

  private static UUID uuidOf(LostPath lost) {
    return UUID.fromString(lost.getUuid());
  }
}
