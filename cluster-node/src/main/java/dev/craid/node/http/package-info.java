/** A node's read-only HTTP port. */
@NullMarked
package dev.craid.node.http;

import org.jspecify.annotations.NullMarked;
