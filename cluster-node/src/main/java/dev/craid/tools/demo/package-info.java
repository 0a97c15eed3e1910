/** Scripted runs of a whole cluster: the demo, and the warm-up for the class cache. */
@NullMarked
package dev.craid.tools.demo;

import org.jspecify.annotations.NullMarked;
