/** The data path of raid4, raid5 and raid6. */
@NullMarked
package dev.craid.raid.parity;

import org.jspecify.annotations.NullMarked;
