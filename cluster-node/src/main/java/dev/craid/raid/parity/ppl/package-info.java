/** The partial parity log: writing it, and replaying it after a crash. */
@NullMarked
package dev.craid.raid.parity.ppl;

import org.jspecify.annotations.NullMarked;
