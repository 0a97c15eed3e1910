/** The lock manager as a library, seen from outside its package. */
@NullMarked
package dev.craid.lock.example;

import org.jspecify.annotations.NullMarked;
