/** dm-raid's table and status lines. */
@NullMarked
package dev.craid.dm;

import org.jspecify.annotations.NullMarked;
