package dev.craid.support.task;

import org.jspecify.annotations.Nullable;

/** A list whose elements carry its links, so that adding and removing allocate nothing. */
public final class Chain<T extends Chain.Link<T>> {
  /** An element, in at most one chain at a time. */
  public abstract static class Link<T extends Link<T>> {
    @Nullable T previous;
    @Nullable T next;

    public final @Nullable T next() {
      return next;
    }
  }

  private @Nullable T first;
  private @Nullable T last;

  /** The oldest element. */
  public @Nullable T first() {
    return first;
  }

  public void add(T element) {
    element.previous = last;
    if (last == null) {
      first = element;
    } else {
      last.next = element;
    }
    last = element;
  }

  public void remove(T element) {
    T before = element.previous;
    T after = element.next;
    if (before == null) {
      first = after;
    } else {
      before.next = after;
    }
    if (after == null) {
      last = before;
    } else {
      after.previous = before;
    }
    element.previous = null;
    element.next = null;
  }
}
