package dev.craid.lock;

import dev.craid.lock.state.LockMode;
import org.jspecify.annotations.Nullable;

/**
 * One member's lock on one resource.
 *
 * @param granted null while a new request waits
 * @param requested null unless a request is queued
 */
public record LockInfo(
    String resource, Member owner, @Nullable LockMode granted, @Nullable LockMode requested) {}
