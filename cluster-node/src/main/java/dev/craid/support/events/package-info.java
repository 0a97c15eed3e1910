/** What happened, for logs and for watchers. */
@NullMarked
package dev.craid.support.events;

import org.jspecify.annotations.NullMarked;
