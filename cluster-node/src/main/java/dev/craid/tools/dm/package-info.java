/** dm-raid's table and status lines. */
@NullMarked
package dev.craid.tools.dm;

import org.jspecify.annotations.NullMarked;
