package dev.craid.lock;

import dev.craid.lock.state.LockMode;
import dev.craid.lock.state.LockRequest;
import dev.craid.lock.state.ResourceState;
import dev.craid.lock.state.ValueBlock;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** The bytes of the roster and of a resource: a magic number, the version, big-endian fields. */
final class Format {
  static final int VERSION = 1;
  private static final int MAGIC = 0x63444c4d; // "cDLM"
  private static final List<LockMode> MODES = List.of(LockMode.values());

  private interface Writer<T> {
    void write(DataOutputStream out, T value) throws IOException;
  }

  private interface Reader<T> {
    T read(DataInputStream in) throws IOException;
  }

  private Format() {}

  static byte[] encode(ResourceState state) {
    return frame(state, Format::writeResource);
  }

  static byte[] encode(Roster roster) {
    return frame(roster, Format::writeRoster);
  }

  static ResourceState decodeResource(String path, byte[] data) throws LockException {
    return unframe(path, data, Format::readResource);
  }

  static Roster decodeRoster(String path, byte[] data) throws LockException {
    return unframe(path, data, Format::readRoster);
  }

  private static <T> byte[] frame(T value, Writer<T> writer) {
    var bytes = new ByteArrayOutputStream();
    try (var out = new DataOutputStream(bytes)) {
      out.writeInt(MAGIC);
      out.writeShort(VERSION);
      writer.write(out, value);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return bytes.toByteArray();
  }

  private static <T> T unframe(String path, byte[] data, Reader<T> reader) throws LockException {
    int version;
    try (var in = new DataInputStream(new ByteArrayInputStream(data))) {
      require(in.readInt() == MAGIC, "wrong magic number");
      version = in.readUnsignedShort();
      if (version <= VERSION) {
        require(version == VERSION, "no such version");
        T value = reader.read(in);
        require(in.available() == 0, "trailing bytes");
        return value;
      }
    } catch (IOException e) {
      throw new LockException(
          ("znode %s is damaged or is not lock data: use another root path, or stop all nodes and"
                  + " delete the lockspace")
              .formatted(path),
          e);
    }
    throw new LockException(
        "znode %s has lock format %d, but this version knows only format %d: upgrade this node"
            .formatted(path, version, VERSION));
  }

  private static void writeResource(DataOutputStream out, ResourceState state) throws IOException {
    out.writeBoolean(state.value().valid());
    out.write(state.value().bytes());
    writeList(out, state.granted().entrySet(), Format::writeGrant);
    writeList(out, state.converting(), Format::writeRequest);
    writeList(out, state.waiting(), Format::writeRequest);
  }

  private static ResourceState readResource(DataInputStream in) throws IOException {
    boolean valid = in.readBoolean();
    ValueBlock value = ValueBlock.of(readBytes(in, ValueBlock.SIZE_BYTES));
    var granted = new TreeMap<Long, LockMode>();
    for (int left = in.readUnsignedShort(); left > 0; left--) {
      granted.put(in.readLong(), readMode(in));
    }
    List<LockRequest> converting = readList(in, Format::readRequest);
    List<LockRequest> waiting = readList(in, Format::readRequest);
    return new ResourceState(granted, converting, waiting, valid ? value : value.invalidated());
  }

  private static void writeGrant(DataOutputStream out, Map.Entry<Long, LockMode> grant)
      throws IOException {
    out.writeLong(grant.getKey());
    out.writeByte(MODES.indexOf(grant.getValue()));
  }

  private static void writeRequest(DataOutputStream out, LockRequest request) throws IOException {
    out.writeLong(request.owner());
    out.writeByte(MODES.indexOf(request.mode()));
    out.writeLong(request.ticket());
  }

  private static LockRequest readRequest(DataInputStream in) throws IOException {
    return new LockRequest(in.readLong(), readMode(in), in.readLong());
  }

  private static LockMode readMode(DataInputStream in) throws IOException {
    int code = in.readUnsignedByte();
    require(code < MODES.size(), "no such mode");
    return MODES.get(code);
  }

  private static void writeRoster(DataOutputStream out, Roster roster) throws IOException {
    writeList(out, roster.seats(), Format::writeSeat);
    out.writeLong(roster.fencedCount());
    writeList(out, roster.recentlyFenced(), Format::writeMember);
  }

  private static Roster readRoster(DataInputStream in) throws IOException {
    return new Roster(
        readList(in, Format::readSeat), in.readLong(), readList(in, Format::readMember));
  }

  private static void writeSeat(DataOutputStream out, Roster.Seat seat) throws IOException {
    writeMember(out, seat.member());
    out.writeInt(Math.toIntExact(seat.sessionTimeout().toMillis()));
  }

  private static Roster.Seat readSeat(DataInputStream in) throws IOException {
    return new Roster.Seat(readMember(in), Duration.ofMillis(in.readInt()));
  }

  private static void writeMember(DataOutputStream out, Member member) throws IOException {
    out.writeUTF(member.name());
    out.writeInt(member.slot());
    out.writeLong(member.incarnation());
    byte[] info = member.info();
    out.writeShort(info.length);
    out.write(info);
  }

  private static Member readMember(DataInputStream in) throws IOException {
    return new Member(
        in.readUTF(), in.readInt(), in.readLong(), readBytes(in, in.readUnsignedShort()));
  }

  private static <T> void writeList(DataOutputStream out, Collection<T> items, Writer<T> writer)
      throws IOException {
    out.writeShort(items.size());
    for (T item : items) {
      writer.write(out, item);
    }
  }

  private static <T> List<T> readList(DataInputStream in, Reader<T> reader) throws IOException {
    var items = new ArrayList<T>();
    for (int left = in.readUnsignedShort(); left > 0; left--) {
      items.add(reader.read(in));
    }
    return List.copyOf(items);
  }

  private static byte[] readBytes(DataInputStream in, int length) throws IOException {
    var bytes = new byte[length];
    in.readFully(bytes);
    return bytes;
  }

  private static void require(boolean condition, String otherwise) throws IOException {
    if (!condition) {
      throw new IOException(otherwise);
    }
  }
}
