import { UnreadableFileError } from "../problem.ts";

type Encoding = "utf-8" | "utf-16le" | "utf-16be";

const SAVE_AS_UTF8 = "Save the file as UTF-8.";

/** The text of a file, without a byte-order mark and with `\n` at the end of each line. */
export function decodeText(content: Uint8Array): string {
  const text = decode(content, encodingOf(content)).replace(/\r\n?/g, "\n");
  // Escape sequences and Ctrl-Z would otherwise end up, unseen, inside names and values.
  const control = /[^\P{Cc}\t\n\u0080-\u009f]/u.exec(text);
  if (control) {
    const code = text.charCodeAt(control.index).toString(16).toUpperCase().padStart(4, "0");
    throw new UnreadableFileError(
      lastLineOf(text.slice(0, control.index)),
      `this line holds the control character U+${code}. Remove it, or check that this is a YAML or JSON file.`,
    );
  }
  // Files joined with `cat` keep the mark of each part.
  return text.replace(/^\ufeff+/gm, "");
}

/** Without a mark, the zero byte of the first character gives UTF-16 away, as the YAML specification says. */
function encodingOf([first, second, third, fourth]: Uint8Array): Encoding {
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  if ((littleEndian && third === 0 && fourth === 0) || (first === 0 && second === 0)) {
    throw new UnreadableFileError(1, `the file is UTF-32, or is not text. ${SAVE_AS_UTF8}`);
  }
  if (littleEndian) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8";
}

function decode(content: Uint8Array, encoding: Encoding): string {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(content);
  } catch {
    const lossy = new TextDecoder(encoding).decode(content);
    const cause = encoding === "utf-8" ? "UTF-8; it may be in a code page such as Windows-1252" : "UTF-16";
    throw new UnreadableFileError(
      lastLineOf(lossy.slice(0, lossy.indexOf("\ufffd"))),
      `this line is not valid ${cause}. ${SAVE_AS_UTF8}`,
    );
  }
}

function lastLineOf(text: string): number {
  return text.split(/\r\n?|\n/).length;
}
