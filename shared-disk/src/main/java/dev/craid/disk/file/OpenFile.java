package dev.craid.disk.file;

import dev.craid.disk.CacheMode;
import java.io.IOException;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * What all requests to one disk share.
 *
 * @param threads for calls that block; the disk's own, so that a hung disk starves no other
 * @param lostWrites set once the page cache may have dropped writes. The kernel reports that only
 *     once, but no later flush may claim that they are durable.
 */
record OpenFile(
    Descriptor descriptor,
    Extent extent,
    int blockBytes,
    CacheMode cache,
    Executor threads,
    AtomicReference<@Nullable IOException> lostWrites) {}
