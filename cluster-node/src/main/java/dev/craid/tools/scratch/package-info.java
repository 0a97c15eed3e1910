/** Throw-away clusters of real processes on loopback. */
@NullMarked
package dev.craid.tools.scratch;

import org.jspecify.annotations.NullMarked;
