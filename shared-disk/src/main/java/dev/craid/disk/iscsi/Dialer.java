package dev.craid.disk.iscsi;

import dev.craid.disk.IoLoop;
import dev.craid.disk.IoLoops;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** Makes logins to one LUN. Each starts at the member's own address, whatever redirects came. */
final class Dialer {
  private static final int MAX_REDIRECTS = 4;
  private static final int REPORT_LUNS = 0xa0;
  private static final int SHORT_LIST_BYTES = 4096;

  /** An opener's first login, and what it found. */
  record Opened(Link link, Lun lun) {}

  private final IoLoops loops;
  private final IoLoop home;
  private final IscsiAddress address;
  private final IscsiOptions options;

  Dialer(IoLoops loops, IoLoop home, IscsiAddress address, IscsiOptions options) {
    this.loops = loops;
    this.home = home;
    this.address = address;
    this.options = options;
  }

  /** Takes the first of the opener's names that is admitted, and ends nobody's session. */
  Opened open(boolean writable) throws IOException {
    var refusals = new ArrayList<String>();
    for (String name : options.initiatorNames()) {
      try {
        return openAs(name, writable);
      } catch (NotAdmittedException e) {
        refusals.add(e.getMessage());
      }
    }
    throw new NotAdmittedException(String.join("; also, ", refusals.stream().distinct().toList()));
  }

  private Opened openAs(String name, boolean writable) throws IOException {
    Link link = logIn(Nexus.random(name));
    try {
      Lun lun = Lun.probe(link, writable);
      if (writable && Lun.isWriteProtected(link)) {
        throw new NotAdmittedException(
            "the LUN is write-protected for the initiator %s: %s"
                .formatted(name, Reply.WRITE_PROTECT_CAUSES));
      }
      return new Opened(link, lun);
    } catch (IOException e) {
      link.abort(e);
      throw e;
    }
  }

  Link logIn(Nexus nexus) throws IOException {
    Link link = reach(nexus);
    try {
      link.connection().address(lunField(link));
      return link;
    } catch (IOException e) {
      link.abort(e);
      throw e;
    }
  }

  /** Ends the session that has this nexus, if there is one, and sends no command. */
  void displace(Nexus nexus) throws IOException {
    reach(nexus).logOut();
  }

  private Link reach(Nexus nexus) throws IOException {
    IscsiAddress portal = address;
    for (int redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      Link link = Link.connect(loops, home, portal, nexus, options.timeout());
      Optional<String> elsewhere;
      try {
        elsewhere = new Login(link, options).logIn(address.targetName());
      } catch (IOException e) {
        link.abort(e);
        throw e;
      }
      if (elsewhere.isEmpty()) {
        return link;
      }
      link.abort(new IOException("redirected"));
      portal = address.at(elsewhere.get());
    }
    throw new ProtocolException("the login was redirected more than " + MAX_REDIRECTS + " times");
  }

  /** Targets differ in how they spell a number, and take only the spelling that they report. */
  private long lunField(Link link) throws IOException {
    ByteBuffer reported = reportLuns(link, SHORT_LIST_BYTES); // istgt hangs on a needless length.
    if (reported.limit() >= 8 && reported.getInt(0) > SHORT_LIST_BYTES - 8) {
      reported = reportLuns(link, 8 + Math.min(reported.getInt(0), 8 * (IscsiAddress.MAX_LUN + 1)));
    }
    List<Long> spellings = address.lunFields();
    for (long spelling : spellings) {
      for (int at = 8; at + 8 <= reported.limit(); at += 8) {
        if (reported.getLong(at) == spelling) {
          return spelling;
        }
      }
    }
    return spellings.getFirst();
  }

  private static ByteBuffer reportLuns(Link link, int maxBytes) throws IOException {
    return link.query(Command.newCdb(REPORT_LUNS, 0).putInt(6, maxBytes), maxBytes);
  }
}
