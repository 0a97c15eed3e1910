/** Where each RAID level puts an array's blocks on its members. */
@NullMarked
package dev.craid.raid.layout;

import org.jspecify.annotations.NullMarked;
