/** Fencing of whole processes and hosts. */
@NullMarked
package dev.craid.disk.fence;

import org.jspecify.annotations.NullMarked;
