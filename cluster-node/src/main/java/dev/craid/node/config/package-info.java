/** Settings from a TOML file and from the environment. */
@NullMarked
package dev.craid.node.config;

import org.jspecify.annotations.NullMarked;
