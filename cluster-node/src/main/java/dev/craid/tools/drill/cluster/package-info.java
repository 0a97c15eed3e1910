/** The processes, disks and links that a drill runs on. */
@NullMarked
package dev.craid.tools.drill.cluster;

import org.jspecify.annotations.NullMarked;
