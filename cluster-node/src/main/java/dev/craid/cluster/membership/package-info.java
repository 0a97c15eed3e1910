/** Who is in an array's cluster, and this node's ZooKeeper session. */
@NullMarked
package dev.craid.cluster.membership;

import org.jspecify.annotations.NullMarked;
