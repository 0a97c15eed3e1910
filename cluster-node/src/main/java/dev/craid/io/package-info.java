/** The data path. It runs on the event loops and never blocks. */
@NullMarked
package dev.craid.io;

import org.jspecify.annotations.NullMarked;
