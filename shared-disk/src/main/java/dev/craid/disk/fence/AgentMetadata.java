package dev.craid.disk.fence;

import java.io.StringReader;
import java.nio.charset.StandardCharsets;
import java.util.Set;
import javax.xml.stream.XMLInputFactory;
import javax.xml.stream.XMLStreamException;
import javax.xml.stream.XMLStreamReader;

/** The XML with which a fence agent describes itself. */
final class AgentMetadata {
  private static final Set<String> TRUE = Set.of("1", "true", "yes", "on");

  private AgentMetadata() {}

  /** Whether "on" is to be run when a node starts. Output without metadata asks for nothing. */
  static boolean asksForOn(byte[] output) throws XMLStreamException {
    String text = new String(output, StandardCharsets.UTF_8);
    int start = text.indexOf("<resource-agent");
    if (start < 0) {
      return false;
    }
    // Read from the root element, so there is no DTD that could name another file.
    XMLStreamReader xml =
        XMLInputFactory.newDefaultFactory()
            .createXMLStreamReader(new StringReader(text.substring(start)));
    while (xml.next() != XMLStreamReader.END_ELEMENT
        || !xml.getLocalName().equals("resource-agent")) {
      if (xml.isStartElement()
          && xml.getLocalName().equals("action")
          && "on".equals(xml.getAttributeValue(null, "name"))
          && (isSet(xml, "automatic") || isSet(xml, "required"))) { // The second is the older name.
        return true;
      }
    }
    return false;
  }

  private static boolean isSet(XMLStreamReader xml, String attribute) {
    return TRUE.contains(String.valueOf(xml.getAttributeValue(null, attribute)));
  }
}
