/** Failover drills: load and faults on a scratch cluster, and a judge of the outcome. */
@NullMarked
package dev.craid.tools.drill;

import org.jspecify.annotations.NullMarked;
