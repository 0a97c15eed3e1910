/** The Linux system calls that Java lacks. */
@NullMarked
package dev.craid.disk.linux;

import org.jspecify.annotations.NullMarked;
