package dev.craid.cli.admin;

import dev.craid.cli.client.AdminClient;
import dev.craid.cli.client.ArrayCommand;
import dev.craid.cli.offline.OfflineDisks;
import dev.craid.cli.value.Names;
import dev.craid.cli.value.Sizes;
import dev.craid.proto.AddMemberRequest;
import dev.craid.proto.Array;
import dev.craid.proto.Bitmap;
import dev.craid.proto.BitmapKind;
import dev.craid.proto.GrowRequest;
import dev.craid.support.error.Refusal;
import dev.craid.support.text.Text;
import dev.craid.tools.offline.OfflineGrow;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.TypeConversionException;

/** Changes an array's shape, one thing at a time. */
@Command(
    name = "grow",
    description = "Changes an array's size, its number of copies, its bitmap or its slots.",
    footer = {
      "  craid grow vm0 --size=max",
      "  craid grow vm0 --raid-devices=3 --add /srv/c.img",
      "  craid grow vm0 --bitmap=clustered --nodes=8",
      "  craid grow vm0 --nodes=8 /srv/a.img /srv/b.img     (stopped on every node)"
    })
public final class GrowCommand extends ArrayCommand {
  @Parameters(
      index = "1..*",
      paramLabel = "MEMBER",
      description = "Every member of a stopped array, for --nodes without --bitmap.")
  List<String> members = new ArrayList<>();

  @Option(
      names = {"-z", "--size"},
      paramLabel = "SIZE|max",
      description = "The space to use on each member. KiB if bare.")
  @Nullable String size;

  @Option(
      names = {"-f", "--force"},
      description = "Lets --size shrink the array, and --add overwrite what is on a disk.")
  boolean force;

  @Option(names = "--assume-clean", description = "Skips the resync of new space.")
  boolean assumeClean;

  @Option(
      names = {"-n", "--raid-devices", "--raid-disks"},
      paramLabel = "N",
      description = "A raid1's copies.")
  @Nullable Integer raidDevices;

  @Option(
      names = {"-a", "--add"},
      arity = "1..*",
      paramLabel = "MEMBER",
      description = "Disks to add first, for --raid-devices.")
  List<String> added = new ArrayList<>();

  @Option(
      names = {"-b", "--bitmap"},
      paramLabel = "KIND",
      description = "none, internal or clustered.")
  @Nullable String bitmap;

  @Option(names = "--nodes", paramLabel = "N", description = "The bitmap's slots.")
  @Nullable Integer nodes;

  @Option(
      names = "--bitmap-chunk",
      paramLabel = "SIZE",
      converter = Sizes.Bytes.class,
      description = "What one bit of a new bitmap covers.")
  @Nullable Long bitmapChunkBytes;

  @Option(names = "--home-cluster", paramLabel = "NAME", description = "A new bitmap's cluster.")
  @Nullable String homeCluster;

  @Override
  public Integer call() throws IOException {
    boolean offline = nodes != null && bitmap == null;
    long changes = Stream.of(size, raidDevices, bitmap).filter(Objects::nonNull).count();
    require(
        changes + (offline ? 1 : 0) == 1,
        "give exactly one of --size, --raid-devices, --bitmap and --nodes");
    require(
        !offline || !members.isEmpty(),
        "--nodes changes a stopped array, so list its members after it");
    require(offline || members.isEmpty(), "members are listed only with --nodes, or after --add");
    require(added.isEmpty() || raidDevices != null, "--add goes with --raid-devices");
    require(!assumeClean || size != null, "--assume-clean goes with --size");
    require(
        bitmap != null || (bitmapChunkBytes == null && homeCluster == null),
        "--bitmap-chunk and --home-cluster go with --bitmap");
    // The API reads zero as "not given".
    require(nodes == null || nodes > 0, "--nodes must be at least 1");
    require(raidDevices == null || raidDevices > 0, "--raid-devices must be at least 1");
    require(bitmapChunkBytes == null || bitmapChunkBytes > 0, "--bitmap-chunk cannot be 0");
    return nodes != null && offline ? setSlots(nodes) : super.call();
  }

  private int setSlots(int slots) throws IOException {
    require(!json, "--json needs a running array");
    try (var disks = new OfflineDisks()) {
      OfflineGrow.setSlots(disks.opener(), disks.io(), array(), members, slots);
    }
    out().println(Text.escape(array() + " has " + slots + " slots"));
    return 0;
  }

  @Override
  public int run(AdminClient node) throws IOException {
    var request =
        GrowRequest.newBuilder().setArray(array()).setForce(force).setAssumeClean(assumeClean);
    if (size != null) {
      Array array = node.change().grow(request.setMemberSizeBytes(sizeBytes(size)).build());
      return done(array, "the size is now " + Sizes.format(array.getSizeBytes()));
    }
    if (raidDevices != null) {
      Array array = addAndGrow(node, request.setRaidDevices(raidDevices).build());
      return done(array, "raid devices set to " + array.getRaidDevices());
    }
    return done(
        node.change().grow(request.setBitmap(newBitmap()).build()), "bitmap set to " + bitmap);
  }

  private Array addAndGrow(AdminClient node, GrowRequest request) throws IOException {
    var done = new ArrayList<String>();
    if (!added.isEmpty()
        && node.read().getArray(Names.arrayRequest(arrayText)).getChunkBytes() > 0) {
      throw Refusal.precondition("only raid1 can change its number of devices");
    }
    try {
      for (String disk : added) {
        var add = AddMemberRequest.newBuilder().setArray(array()).setMember(Names.member(disk));
        var _ = node.change().addMember(add.setForce(force).build());
        done.add(disk);
      }
      return node.change().grow(request);
    } catch (StatusRuntimeException e) {
      if (done.isEmpty()) {
        throw e;
      }
      throw new IOException(
          node.explain(e).getMessage()
              + " (already added, and still in the array: "
              + String.join(", ", done)
              + ")",
          e);
    }
  }

  private long sizeBytes(String text) {
    if (text.equals("max")) {
      return 0;
    }
    try {
      long bytes = Sizes.parse(text);
      require(bytes > 0, "--size cannot be 0; --size=max takes all the space");
      return bytes;
    } catch (TypeConversionException e) {
      throw usage("--size: " + e.getMessage());
    }
  }

  private Bitmap newBitmap() {
    BitmapKind kind =
        switch (String.valueOf(bitmap)) {
          case "none" -> BitmapKind.BITMAP_KIND_NONE;
          case "internal" -> BitmapKind.BITMAP_KIND_INTERNAL;
          case "clustered" -> BitmapKind.BITMAP_KIND_CLUSTERED;
          default -> throw usage("--bitmap takes none, internal or clustered");
        };
    require(
        kind == BitmapKind.BITMAP_KIND_CLUSTERED || (nodes == null && homeCluster == null),
        "--nodes and --home-cluster go with --bitmap=clustered");
    return Bitmap.newBuilder()
        .setKind(kind)
        .setSlots(Objects.requireNonNullElse(nodes, 0))
        .setChunkBytes(Objects.requireNonNullElse(bitmapChunkBytes, 0L))
        .setClusterName(Objects.requireNonNullElse(homeCluster, ""))
        .build();
  }

  private void require(boolean condition, String message) {
    if (!condition) {
      throw usage(message);
    }
  }
}
