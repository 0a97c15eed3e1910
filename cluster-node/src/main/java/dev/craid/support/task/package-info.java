/** Threads for the control plane. */
@NullMarked
package dev.craid.support.task;

import org.jspecify.annotations.NullMarked;
