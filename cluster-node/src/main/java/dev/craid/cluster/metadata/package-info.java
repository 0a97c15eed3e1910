/** The one writer of an array's state, and the cluster-wide update of its superblocks. */
@NullMarked
package dev.craid.cluster.metadata;

import org.jspecify.annotations.NullMarked;
