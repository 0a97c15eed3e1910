/** What one incarnation holds: its place in the lockspace, and its open members. */
@NullMarked
package dev.craid.array.session;

import org.jspecify.annotations.NullMarked;
