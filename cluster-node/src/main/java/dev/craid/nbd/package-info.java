/** The NBD protocol. It knows nothing of RAID. */
@NullMarked
package dev.craid.nbd;

import org.jspecify.annotations.NullMarked;
