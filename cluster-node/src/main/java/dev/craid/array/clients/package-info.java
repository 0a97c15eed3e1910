/** What becomes of an array's clients while this node joins again. */
@NullMarked
package dev.craid.array.clients;

import org.jspecify.annotations.NullMarked;
