/** The one kind of error that users see. */
@NullMarked
package dev.craid.support.error;

import org.jspecify.annotations.NullMarked;
