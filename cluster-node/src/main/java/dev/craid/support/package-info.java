/** What all other wings build on. It knows nothing of them. */
@NullMarked
package dev.craid.support;

import org.jspecify.annotations.NullMarked;
