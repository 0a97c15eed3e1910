/** An array's members: their disks, their states, and what their superblocks say together. */
@NullMarked
package dev.craid.raid.member;

import org.jspecify.annotations.NullMarked;
