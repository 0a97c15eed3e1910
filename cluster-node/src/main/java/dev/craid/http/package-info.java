/** A node's read-only HTTP port. */
@NullMarked
package dev.craid.http;

import org.jspecify.annotations.NullMarked;
