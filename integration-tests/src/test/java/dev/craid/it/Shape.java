package dev.craid.it;

import java.util.List;

/** The levels and layouts that tests make. */
enum Shape {
  RAID1(2, 2, "--level=1"),
  RAID1_THREE_WAY(3, 3, "--level=1"),
  RAID10(4, 2, "--level=10", "--chunk=64K"),
  RAID10_THREE_WAY(3, 3, "--level=10", "--chunk=64K", "--layout=n3"),
  RAID10_FAR(4, 2, "--level=10", "--chunk=64K", "--layout=f2"),
  RAID10_OFFSET(4, 2, "--level=10", "--chunk=64K", "--layout=o2");

  final int members;
  final int copies;
  private final String options;

  Shape(int members, int copies, String... options) {
    this.members = members;
    this.copies = copies;
    this.options = String.join(" ", options);
  }

  List<String> options() {
    return List.of(options.split(" "));
  }

  String level() {
    return name().startsWith("RAID10") ? "raid10" : "raid1";
  }

  long memberDataBytes(long arrayBytes) {
    return arrayBytes * copies / members;
  }
}
