/** Members that are files or block devices. */
@NullMarked
package dev.craid.disk.file;

import org.jspecify.annotations.NullMarked;
