/** A real ZooKeeper server and a proxy that breaks connections, for the tests of any module. */
@NullMarked
package dev.craid.lock.testing;

import org.jspecify.annotations.NullMarked;
