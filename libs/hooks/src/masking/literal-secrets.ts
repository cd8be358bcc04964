import { looksSecret, MASK } from "./secret-names.ts";

/** A path segment that looks generated, as the token in a webhook's URL does. */
export const OPAQUE_SEGMENT = /^(?=.*(?:\d|[a-z][A-Z]))[\w:-]{20,}$/;

/** A URL keeps its origin, which says where a call goes. */
export function maskWhole(value: string): string {
  return /^https?:\/\//i.test(value) && URL.canParse(value) ? `${new URL(value).origin}/${MASK}` : MASK;
}

/** Credentials that are written out, as JSON members or as parameters. A bare `key` in JSON is seldom one. */
export function maskFields(text: string): string {
  return text
    .replace(/("([\w-]+)"\s*:\s*)"(?:[^"\\]|\\.)*"/g, (member, start: string, name: string) =>
      name !== "key" && looksSecret(name) ? `${start}"${MASK}"` : member,
    )
    .replace(/((?:^|[?&])([\w-]+)=)[^&\s"\\]*/g, (parameter, start: string, name: string) =>
      looksSecret(name) ? start + MASK : parameter,
    );
}
