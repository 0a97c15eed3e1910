/** The commands that ask a running node to show or change something. */
@NullMarked
package dev.craid.cli.admin;

import org.jspecify.annotations.NullMarked;
