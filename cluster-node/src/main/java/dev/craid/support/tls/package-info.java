/** Certificates and keys, in qemu's and libnbd's directory layout. */
@NullMarked
package dev.craid.support.tls;

import org.jspecify.annotations.NullMarked;
