/** Reading and writing the same range of a stripe's chunks. */
@NullMarked
package dev.craid.raid.parity.row;

import org.jspecify.annotations.NullMarked;
