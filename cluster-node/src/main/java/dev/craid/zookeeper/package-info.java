/** A ZooKeeper server with settings that suit craid. */
@NullMarked
package dev.craid.zookeeper;

import org.jspecify.annotations.NullMarked;
