package dev.craid.cli.admin;

import dev.craid.cli.client.AdminClient;
import dev.craid.cli.client.ArrayCommand;
import dev.craid.cli.value.Names;
import dev.craid.proto.AddMemberRequest;
import dev.craid.proto.Array;
import dev.craid.proto.Member;
import dev.craid.proto.MemberRequest;
import dev.craid.proto.MemberState;
import dev.craid.proto.ReplaceMemberRequest;
import dev.craid.proto.SetWriteMostlyRequest;
import java.io.IOException;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** The commands that change one member, for the whole cluster. */
public final class MemberCommands {
  private static final String FORCE = "Overwrites a file system or another array's superblock.";

  private MemberCommands() {}

  abstract static class MemberCommand extends ArrayCommand {
    @Parameters(
        index = "1",
        paramLabel = "MEMBER",
        description = "Its address as the called node knows it, or its device UUID.")
    String memberText = "";

    final String member() {
      return Names.member(memberText);
    }

    final MemberRequest request() {
      return MemberRequest.newBuilder().setArray(array()).setMember(member()).build();
    }
  }

  @Command(
      name = "fail",
      description = "Marks a member faulty. The last good copy is never failed.",
      footer = "  craid fail vm0 /srv/b.img")
  public static final class FailCommand extends MemberCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      return done(node.change().failMember(request()), "failed " + member());
    }
  }

  @Command(
      name = "remove",
      description = "Takes a faulty or spare member out of the array. 'failed' is all faulty ones.",
      footer = "  craid remove vm0 /srv/b.img")
  public static final class RemoveCommand extends MemberCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      if (!memberText.equals("failed") && !memberText.equals("faulty")) {
        return done(node.change().removeMember(request()), "removed " + member());
      }
      Array array = node.read().getArray(Names.arrayRequest(arrayText));
      List<Member> faulty =
          array.getMembersList().stream()
              .filter(member -> member.getState() == MemberState.MEMBER_STATE_FAULTY)
              .toList();
      for (Member member : faulty) {
        array =
            node.change().removeMember(request().toBuilder().setMember(member.getUuid()).build());
      }
      return done(array, "faulty members removed: " + faulty.size());
    }
  }

  @Command(
      name = "re-add",
      description = "Brings a former member back, and copies only what changed.",
      footer = "  craid re-add vm0 /srv/b.img")
  public static final class ReAddCommand extends MemberCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      return done(node.change().reAddMember(request()), "re-added " + member());
    }
  }

  @Command(
      name = "rebuild",
      description = "Copies the whole of an in-sync member again from the others.",
      footer = "  craid rebuild vm0 /srv/b.img")
  public static final class RebuildCommand extends MemberCommand {
    @Override
    public int run(AdminClient node) throws IOException {
      return done(node.change().rebuildMember(request()), "rebuilding " + member());
    }
  }

  @Command(
      name = "add",
      description =
          "Adds a disk that every node can reach, as a spare or in a missing copy's place.",
      footer = "  craid add vm0 /srv/c.img")
  public static final class AddCommand extends MemberCommand {
    @Option(
        names = {"-f", "--force"},
        description = FORCE)
    boolean force;

    @Option(
        names = "--journal",
        description = "Adds it in place of a write journal that has failed.")
    boolean journal;

    @Override
    public int run(AdminClient node) throws IOException {
      var request =
          AddMemberRequest.newBuilder()
              .setArray(array())
              .setMember(member())
              .setForce(force)
              .setJournal(journal);
      return done(node.change().addMember(request.build()), "added " + member());
    }
  }

  @Command(
      name = "replace",
      description = "Copies a member to another disk, and fails it only once the copy is whole.",
      footer = "  craid replace vm0 /srv/b.img --with /srv/c.img")
  public static final class ReplaceCommand extends MemberCommand {
    @Option(
        names = "--with",
        paramLabel = "MEMBER",
        description = "A spare, or a disk to add. Default: any spare.")
    String with = "";

    @Option(
        names = {"-f", "--force"},
        description = FORCE)
    boolean force;

    @Override
    public int run(AdminClient node) throws IOException {
      var request =
          ReplaceMemberRequest.newBuilder()
              .setArray(array())
              .setMember(member())
              .setWith(Names.member(with))
              .setForce(force);
      return done(node.change().replaceMember(request.build()), "replacing " + member());
    }
  }

  @Command(
      name = "write-mostly",
      description = "Reads from a member only when no other copy can.",
      footer = "  craid write-mostly vm0 /srv/far-away.img")
  public static final class WriteMostlyCommand extends MemberCommand {
    @Option(
        names = {"--off", "--readwrite"},
        description = "Reads from it like any other again.")
    boolean off;

    @Override
    public int run(AdminClient node) throws IOException {
      var request =
          SetWriteMostlyRequest.newBuilder()
              .setArray(array())
              .setMember(member())
              .setWriteMostly(!off);
      return done(
          node.change().setWriteMostly(request.build()),
          member() + (off ? " is read-write" : " is write-mostly"));
    }
  }
}
