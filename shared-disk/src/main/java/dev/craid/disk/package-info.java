/** The block-device interface that every kind of member implements, and the loops it runs on. */
@NullMarked
package dev.craid.disk;

import org.jspecify.annotations.NullMarked;
