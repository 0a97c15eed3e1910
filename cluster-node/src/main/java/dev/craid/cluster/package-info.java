/** md-cluster's protocol on DLM-style locks, and the fencing of lost nodes. */
@NullMarked
package dev.craid.cluster;

import org.jspecify.annotations.NullMarked;
