/** Linux md's disk format: the version 1.2 superblock and the write-intent bitmap. */
@NullMarked
package dev.craid.md;

import org.jspecify.annotations.NullMarked;
