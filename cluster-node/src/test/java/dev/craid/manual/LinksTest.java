package dev.craid.manual;

import static org.assertj.core.api.Assertions.assertThat;

import dev.craid.testing.Tools;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.FileVisitResult;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.SimpleFileVisitor;
import java.nio.file.attribute.BasicFileAttributes;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;

/** Whatever points into the manual must find its page and its heading. */
class LinksTest {
  private static final Path ROOT = Tools.projectRoot();
  private static final Pattern LINK = Pattern.compile("]\\((?![a-z]+:)([^)\\s]+)\\)");
  private static final Pattern HEADING = Pattern.compile("(?m)^#+ +(.*)");
  private static final Pattern MENTION = Pattern.compile("\\b(docs/[\\w/-]+\\.(?:md|yml))");

  @Test
  void everyRelativeLinkAndAnchorResolves() throws IOException {
    List<Path> pages = files(ROOT, ".*\\.md");
    var broken = new ArrayList<String>();
    for (Path page : pages) {
      for (String link : matches(LINK, prose(page))) {
        Path target = target(page, link);
        int hash = link.indexOf('#');
        if (!Files.exists(target)
            || (hash >= 0 && !anchors(target).contains(link.substring(hash + 1)))) {
          broken.add(ROOT.relativize(page) + ": " + link);
        }
      }
    }

    assertThat(pages).contains(ROOT.resolve("README.md"), ROOT.resolve("docs/guarantees.md"));
    assertThat(broken).isEmpty();
  }

  @Test
  void theIndexListsEveryPage() throws IOException {
    Path index = ROOT.resolve("docs/README.md");
    List<Path> pages = files(ROOT.resolve("docs"), ".*\\.(md|yml)");
    pages.remove(index);

    assertThat(matches(LINK, prose(index)).stream().map(link -> target(index, link)))
        .containsAll(pages);
  }

  @Test
  void everyPageThatCodeOrAScriptNamesExists() throws IOException {
    var named = new HashSet<String>();
    for (Path file : files(ROOT, "[\\w-]+|.*\\.(java|proto|xml|yml|toml|service|html|js)")) {
      if (Files.size(file) < 1 << 20) {
        named.addAll(matches(MENTION, Files.readString(file, StandardCharsets.ISO_8859_1)));
      }
    }

    assertThat(named).isNotEmpty().allSatisfy(page -> assertThat(ROOT.resolve(page)).exists());
  }

  private static Path target(Path page, String link) {
    String path = link.replaceFirst("#.*", "");
    return path.isEmpty() ? page : page.resolveSibling(path).normalize();
  }

  /** As GitHub makes them: a heading that comes again gets a number. */
  private static Set<String> anchors(Path page) throws IOException {
    var anchors = new HashSet<String>();
    for (String heading : matches(HEADING, prose(page))) {
      String slug = heading.toLowerCase(Locale.ROOT).replaceAll("[^\\w -]", "").replace(' ', '-');
      String anchor = slug;
      for (int n = 1; !anchors.add(anchor); n++) {
        anchor = slug + "-" + n;
      }
    }
    return anchors;
  }

  private static String prose(Path page) throws IOException {
    return Files.readString(page).replaceAll("(?ms)^ *```.*?^ *```", "");
  }

  private static List<String> matches(Pattern pattern, String text) {
    return pattern.matcher(text).results().map(match -> match.group(1)).toList();
  }

  /** Stays out of hidden folders, and of build output, which other tests are changing. */
  private static List<Path> files(Path top, String namePattern) throws IOException {
    var found = new ArrayList<Path>();
    Files.walkFileTree(
        top,
        new SimpleFileVisitor<>() {
          @Override
          public FileVisitResult preVisitDirectory(Path folder, BasicFileAttributes attributes) {
            return !folder.equals(top) && folder.getFileName().toString().matches("target|\\..*")
                ? FileVisitResult.SKIP_SUBTREE
                : FileVisitResult.CONTINUE;
          }

          @Override
          public FileVisitResult visitFile(Path file, BasicFileAttributes attributes) {
            if (attributes.isRegularFile() && file.getFileName().toString().matches(namePattern)) {
              found.add(file);
            }
            return FileVisitResult.CONTINUE;
          }
        });
    return found;
  }
}
