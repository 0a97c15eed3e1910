/** The command line. */
@NullMarked
package dev.craid.cli;

import org.jspecify.annotations.NullMarked;
