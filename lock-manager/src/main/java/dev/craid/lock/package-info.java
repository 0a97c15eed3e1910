/**
 * Locks with the semantics of Linux's DLM, kept in ZooKeeper. Start at {@link
 * dev.craid.lock.LockClient}.
 */
@NullMarked
package dev.craid.lock;

import org.jspecify.annotations.NullMarked;
