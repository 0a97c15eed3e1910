/** The arithmetic of P and Q. */
@NullMarked
package dev.craid.raid.parity.math;

import org.jspecify.annotations.NullMarked;
