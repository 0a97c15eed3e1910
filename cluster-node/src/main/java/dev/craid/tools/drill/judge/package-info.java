/** Decides whether what clients read is allowed. */
@NullMarked
package dev.craid.tools.drill.judge;

import org.jspecify.annotations.NullMarked;
