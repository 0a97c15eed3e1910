package dev.craid.disk;

import java.io.IOException;

/**
 * The path to the disk is lost, or the disk did not answer in time. That says nothing about its
 * medium or about other nodes' paths, and it may pass by itself.
 */
public class UnreachableException extends IOException {
  private static final long serialVersionUID = 1L;

  public UnreachableException(String message) {
    super(message);
  }
}
