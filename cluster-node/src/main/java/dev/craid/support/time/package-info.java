/** The clock. */
@NullMarked
package dev.craid.support.time;

import org.jspecify.annotations.NullMarked;
