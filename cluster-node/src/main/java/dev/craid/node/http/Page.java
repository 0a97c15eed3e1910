package dev.craid.node.http;

/** The answer to one request. */
public record Page(int status, String contentType, String body) {
  public static Page text(int status, String line) {
    return new Page(status, "text/plain; charset=utf-8", line + "\n");
  }
}
