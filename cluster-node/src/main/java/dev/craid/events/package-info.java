/** What happened, for logs and for watchers. */
@NullMarked
package dev.craid.events;

import org.jspecify.annotations.NullMarked;
