/** A ZooKeeper server with settings that suit craid. */
@NullMarked
package dev.craid.node.zookeeper;

import org.jspecify.annotations.NullMarked;
