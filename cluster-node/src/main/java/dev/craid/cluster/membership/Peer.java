package dev.craid.cluster.membership;

import com.google.protobuf.InvalidProtocolBufferException;
import dev.craid.disk.fence.ProcessIdentity;
import dev.craid.lock.Member;
import dev.craid.proto.cluster.Capability;
import dev.craid.proto.cluster.NodeCard;
import java.security.SecureRandom;
import java.util.Collection;
import java.util.EnumSet;

/**
 * One incarnation of a node in an array's lockspace.
 *
 * @param lost whether its session is gone, so that it awaits fencing
 */
public record Peer(String name, long incarnation, NodeCard card, boolean lost) {
  private static final int CARD_FORMAT = 1;

  /** The card of a new incarnation of this process. */
  public static NodeCard newCard(boolean hostCache, Collection<String> markScopes) {
    ProcessIdentity process = ProcessIdentity.current();
    return NodeCard.newBuilder()
        .setFormat(CARD_FORMAT)
        .setKey(new SecureRandom().nextLong(1, 1L << 62))
        .setBootId(process.bootId())
        .setPidNamespace(process.pidNamespace())
        .setPid(process.pid())
        .setStartTicks(process.startTicks())
        .setHostCache(hostCache)
        .addAllMarkScopes(markScopes)
        .addAllCapabilities(
            EnumSet.complementOf(
                EnumSet.of(Capability.CAPABILITY_UNSPECIFIED, Capability.UNRECOGNIZED)))
        .build();
  }

  public static Peer of(Member member, boolean lost) {
    NodeCard card;
    try {
      card = NodeCard.parseFrom(member.info());
    } catch (InvalidProtocolBufferException _) {
      card = NodeCard.getDefaultInstance();
    }
    return new Peer(member.name(), member.incarnation(), card, lost);
  }

  /** Whether this craid knows what the card means. If not, it proves nothing from it. */
  public boolean hasKnownCard() {
    return card.getFormat() == CARD_FORMAT;
  }

  public boolean knows(Capability capability) {
    return card.getCapabilitiesList().contains(capability);
  }

  /** Whether this one has come back for the clients that the other left waiting. */
  public boolean resumes(Peer earlier) {
    return card.getResumesKey() != 0 && card.getResumesKey() == earlier.key();
  }

  public long key() {
    return card.getKey();
  }

  public ProcessIdentity process() {
    return new ProcessIdentity(
        card.getBootId(), card.getPidNamespace(), card.getPid(), card.getStartTicks());
  }
}
