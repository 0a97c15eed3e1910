/** The lock rules as immutable values and pure functions, with no threads and no ZooKeeper. */
@NullMarked
package dev.craid.lock.state;

import org.jspecify.annotations.NullMarked;
