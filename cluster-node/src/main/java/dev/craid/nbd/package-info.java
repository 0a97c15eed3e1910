/** The NBD server. */
@NullMarked
package dev.craid.nbd;

import org.jspecify.annotations.NullMarked;
