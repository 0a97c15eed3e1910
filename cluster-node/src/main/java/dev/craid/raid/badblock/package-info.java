/** Reading around bad sectors, and what the members' bad-block lists mean for the array. */
@NullMarked
package dev.craid.raid.badblock;

import org.jspecify.annotations.NullMarked;
