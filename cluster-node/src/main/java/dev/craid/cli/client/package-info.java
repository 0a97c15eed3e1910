/** What the commands that call a node's admin port share. */
@NullMarked
package dev.craid.cli.client;

import org.jspecify.annotations.NullMarked;
