/** An array that one node owns, as every node exports it. */
@NullMarked
package dev.craid.door;

import org.jspecify.annotations.NullMarked;
