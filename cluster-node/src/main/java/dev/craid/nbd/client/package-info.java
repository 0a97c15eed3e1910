/** The NBD client with which a node forwards to an owner. */
@NullMarked
package dev.craid.nbd.client;

import org.jspecify.annotations.NullMarked;
