/** Resync, rebuild and scrub: copying between members inside a suspended window. */
@NullMarked
package dev.craid.sync;

import org.jspecify.annotations.NullMarked;
