/** An array's life on a node, from assembly to stop. */
@NullMarked
package dev.craid.array;

import org.jspecify.annotations.NullMarked;
