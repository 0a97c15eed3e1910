/** The write journal: writing it, and replaying it after a crash. */
@NullMarked
package dev.craid.raid.parity.journal;

import org.jspecify.annotations.NullMarked;
