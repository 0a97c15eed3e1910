/** md-cluster's messages, and their broadcast. */
@NullMarked
package dev.craid.cluster.protocol;

import org.jspecify.annotations.NullMarked;
