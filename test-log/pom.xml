<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>

  <parent>
    <groupId>dev.craid</groupId>
    <artifactId>craid-parent</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>test-log</artifactId>
  <description>Shows a test's log only when it fails</description>

  <dependencies>
    <dependency>
      <groupId>org.junit.platform</groupId>
      <artifactId>junit-platform-launcher</artifactId>
    </dependency>
  </dependencies>
</project>
