/** The gRPC admin service. */
@NullMarked
package dev.craid.node.admin;

import org.jspecify.annotations.NullMarked;
