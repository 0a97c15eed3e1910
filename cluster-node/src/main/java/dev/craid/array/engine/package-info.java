/** The parts of an array that runs here, and its recovery after a node has gone. */
@NullMarked
package dev.craid.array.engine;

import org.jspecify.annotations.NullMarked;
