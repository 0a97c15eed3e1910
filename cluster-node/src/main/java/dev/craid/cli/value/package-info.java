/** Sizes, durations, addresses and names, as people type them. */
@NullMarked
package dev.craid.cli.value;

import org.jspecify.annotations.NullMarked;
