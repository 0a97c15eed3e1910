/** Resync, rebuild and scrub: copying between members inside a suspended window. */
@NullMarked
package dev.craid.array.sync;

import org.jspecify.annotations.NullMarked;
