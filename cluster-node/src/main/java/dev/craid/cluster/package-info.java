/** What nodes do together, on DLM-style locks. It knows nothing of the data paths. */
@NullMarked
package dev.craid.cluster;

import org.jspecify.annotations.NullMarked;
