import type { YAMLError } from "yaml";
import { QUOTE_TEMPLATE, SLASH_COMMENT } from "./outliner.ts";

/** The parser's error in the user's terms. `line` is the text of the line that it points at. */
export function explainSyntaxError(error: YAMLError, line: string): string {
  // Tabs are fine in JSON, whose lines start with a quote or a bracket.
  if (error.code === "TAB_AS_INDENT" || /^ *\t\s*[\w-]/.test(line)) {
    return "this line is indented with a tab, which YAML forbids. Indent with spaces.";
  }
  if (/^\s*```/.test(line))
    return "this line is a Markdown code fence. Remove it, and the one that pairs with it.";
  if (/^\s*\/[/*]/.test(line)) return SLASH_COMMENT;
  if (/[:-]\u00a0/.test(line))
    return "this line has a no-break space (U+00A0). Replace it with a plain space.";
  if (/(?::|^\s*-)\s+\{\{/.test(line)) return QUOTE_TEMPLATE;
  const cause = error.message.replace(/^[A-Z](?=[a-z])/, (letter) => letter.toLowerCase());
  switch (error.code) {
    case "BLOCK_AS_IMPLICIT_KEY":
      return `a key starts in the middle of a value. Quote the value if it holds ": ", or check the indentation of this line and the next.`;
    case "MULTILINE_IMPLICIT_KEY":
      return `this line is not a "key: value" pair. Check for a missing colon, or a missing space after it.`;
    case "TAG_RESOLVE_FAILED":
      return `${cause}. Remove the tag, or quote the value if its "!" is text.`;
    case "BAD_DQ_ESCAPE":
      return `${cause}. Double the backslash, or use single quotes.`;
    case "BAD_SCALAR_START":
      return `${cause}. Put the value in quotes.`;
    default:
      return `${cause}. Check the indentation, quotes and brackets on this line and those above it.`;
  }
}
