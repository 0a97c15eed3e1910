/** The read-only status page: what it says about a node, and the files that show it. */
@NullMarked
package dev.craid.node.status;

import org.jspecify.annotations.NullMarked;
