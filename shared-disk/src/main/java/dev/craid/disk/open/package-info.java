/** From a member's address to its disk. */
@NullMarked
package dev.craid.disk.open;

import org.jspecify.annotations.NullMarked;
