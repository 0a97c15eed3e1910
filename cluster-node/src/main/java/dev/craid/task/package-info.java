/** Threads for the control plane. */
@NullMarked
package dev.craid.task;

import org.jspecify.annotations.NullMarked;
