/** What runs beside a node or without one. It knows nothing of the command line. */
@NullMarked
package dev.craid.tools;

import org.jspecify.annotations.NullMarked;
