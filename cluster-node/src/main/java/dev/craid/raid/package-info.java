/** RAID on one node: layouts, members, bitmaps and the data paths. It knows nothing of locks. */
@NullMarked
package dev.craid.raid;

import org.jspecify.annotations.NullMarked;
