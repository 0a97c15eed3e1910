/** Text for people: tables, progress, errors and logs. */
@NullMarked
package dev.craid.cli.output;

import org.jspecify.annotations.NullMarked;
