package dev.craid.raid.member;

/** Where one member keeps a piece of the array. The offset is from the start of its disk. */
public record Copy(Member member, long offsetBytes) {
  public MemberDisk disk() {
    return member.disk();
  }
}
