/** The commands that run a node or a ZooKeeper server, and their settings. */
@NullMarked
package dev.craid.cli.server;

import org.jspecify.annotations.NullMarked;
