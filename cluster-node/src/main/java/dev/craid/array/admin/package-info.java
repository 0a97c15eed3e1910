/** What an operator asks of a running array: add, fail, replace, check, grow. */
@NullMarked
package dev.craid.array.admin;

import org.jspecify.annotations.NullMarked;
