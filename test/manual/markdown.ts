const FENCE = /^```(.*)\n([\s\S]*?)^```$/gm;

export interface CodeBlock {
  language: string;
  /** The `key=value` words after the language, which a reader does not see. */
  attributes: Record<string, string>;
  text: string;
}

export function codeBlocks(markdown: string): CodeBlock[] {
  return [...markdown.matchAll(FENCE)].map(([, info = "", text = ""]) => {
    const [language = "", ...words] = info.split(" ");
    return { language, attributes: Object.fromEntries(words.map((word) => word.split("="))), text };
  });
}

/** The targets of links and images, but for those with a scheme. */
export function relativeLinks(markdown: string): string[] {
  const prose = markdown.replace(FENCE, "").replace(/`[^`\n]*`/g, "");
  return [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)/g)]
    .map(([, target = ""]) => target)
    .filter((target) => !/^[a-z]+:/.test(target));
}

/** The anchors that GitHub gives to the headings. */
export function anchors(markdown: string): string[] {
  const seen = new Map<string, number>();
  return [...markdown.replace(FENCE, "").matchAll(/^#+ (.*)$/gm)].map(([, heading = ""]) => {
    const anchor = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-");
    const repeats = seen.get(anchor) ?? 0;
    seen.set(anchor, repeats + 1);
    return repeats > 0 ? `${anchor}-${repeats}` : anchor;
  });
}
