/** Tools that work on members while no node runs them: create, examine and zero-superblock. */
@NullMarked
package dev.craid.tools.offline;

import org.jspecify.annotations.NullMarked;
