/** An array that one node owns, as every node exports it. */
@NullMarked
package dev.craid.array.forward;

import org.jspecify.annotations.NullMarked;
