package dev.craid.lock.state;

/**
 * One owner's wish for a mode.
 *
 * @param ticket tells an owner's successive requests apart, so that a holder is told about each;
 *     the grant rules ignore it
 */
public record LockRequest(long owner, LockMode mode, long ticket) {}
