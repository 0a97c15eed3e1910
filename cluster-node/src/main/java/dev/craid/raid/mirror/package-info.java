/** The data path of raid0, raid1 and raid10. It runs on the event loops and never blocks. */
@NullMarked
package dev.craid.raid.mirror;

import org.jspecify.annotations.NullMarked;
