/** Parity: its arithmetic, and reading and writing rows of blocks with it. */
@NullMarked
package dev.craid.parity;

import org.jspecify.annotations.NullMarked;
