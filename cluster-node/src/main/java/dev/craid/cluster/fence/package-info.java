/** Proving that a lost node cannot write. */
@NullMarked
package dev.craid.cluster.fence;

import org.jspecify.annotations.NullMarked;
