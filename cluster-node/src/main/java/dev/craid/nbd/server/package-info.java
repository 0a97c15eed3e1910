/** The NBD server. */
@NullMarked
package dev.craid.nbd.server;

import org.jspecify.annotations.NullMarked;
