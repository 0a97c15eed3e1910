/** The commands that run a scratch cluster: demo and drill. */
@NullMarked
package dev.craid.cli.drill;

import org.jspecify.annotations.NullMarked;
