/** The data path of raid4, raid5 and raid6, and the logs that close their write hole. */
@NullMarked
package dev.craid.stripe;

import org.jspecify.annotations.NullMarked;
