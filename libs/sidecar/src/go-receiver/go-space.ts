/** What Go takes for white space, as a character class. Unlike JavaScript's, it has U+0085 and lacks U+FEFF. */
export const SPACE = "\\p{White_Space}";

const AROUND = new RegExp(`^${SPACE}+|${SPACE}+$`, "gu");

export function trimSpace(text: string): string {
  return text.replace(AROUND, "");
}
