/** What an array offers to the servers that export it. */
@NullMarked
package dev.craid.support.volume;

import org.jspecify.annotations.NullMarked;
