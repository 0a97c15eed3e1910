/** The operator's requests: add, fail, remove, replace, grow, check and tune. */
@NullMarked
package dev.craid.array.admin;

import org.jspecify.annotations.NullMarked;
