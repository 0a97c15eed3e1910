/** The commands that work on members without a node. */
@NullMarked
package dev.craid.cli.offline;

import org.jspecify.annotations.NullMarked;
