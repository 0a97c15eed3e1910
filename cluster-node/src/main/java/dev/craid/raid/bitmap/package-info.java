/** The write-intent bitmap: a node's own slot, and the area that holds all slots. */
@NullMarked
package dev.craid.raid.bitmap;

import org.jspecify.annotations.NullMarked;
