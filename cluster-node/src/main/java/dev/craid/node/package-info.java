/** A node process: its arrays and its three ports. */
@NullMarked
package dev.craid.node;

import org.jspecify.annotations.NullMarked;
