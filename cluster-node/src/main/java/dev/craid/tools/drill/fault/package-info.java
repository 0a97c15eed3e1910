/** The faults that a drill injects, and its scenarios. */
@NullMarked
package dev.craid.tools.drill.fault;

import org.jspecify.annotations.NullMarked;
