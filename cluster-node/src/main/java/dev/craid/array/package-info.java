/** The life of an array on a node, and the admin flows. */
@NullMarked
package dev.craid.array;

import org.jspecify.annotations.NullMarked;
