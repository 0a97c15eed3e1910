/** The gRPC admin service. */
@NullMarked
package dev.craid.admin;

import org.jspecify.annotations.NullMarked;
