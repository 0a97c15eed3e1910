/** The one kind of error that users see. */
@NullMarked
package dev.craid.error;

import org.jspecify.annotations.NullMarked;
