/** Keeps users' text harmless wherever it is printed. */
@NullMarked
package dev.craid.support.text;

import org.jspecify.annotations.NullMarked;
