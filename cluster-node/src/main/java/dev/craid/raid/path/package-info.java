/** What the mirror path and the parity path share, and how an array steers them. */
@NullMarked
package dev.craid.raid.path;

import org.jspecify.annotations.NullMarked;
