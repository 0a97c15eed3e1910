/** What users know from mdadm: its command line, /proc/mdstat and the monitor's program. */
@NullMarked
package dev.craid.tools.mdadm;

import org.jspecify.annotations.NullMarked;
