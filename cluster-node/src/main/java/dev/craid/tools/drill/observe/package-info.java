/** A drill's clients, and what it measures. */
@NullMarked
package dev.craid.tools.drill.observe;

import org.jspecify.annotations.NullMarked;
