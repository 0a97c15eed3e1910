/** Keeps the output of tests that pass off the console. */
@NullMarked
package dev.craid.testlog;

import org.jspecify.annotations.NullMarked;
