/** How a node joins an array: assembly, and then a bitmap slot or an owner to forward to. */
@NullMarked
package dev.craid.array.join;

import org.jspecify.annotations.NullMarked;
