import { isAbsolute } from "node:path";

/** The package's exports, by their name in dist/. */
export const SDK_ENTRIES = { index: "libs/sdk/src/index.ts", testing: "libs/sdk/src/testing/index.ts" };

/** `weir/browser`, which is bundled apart. */
export const BROWSER_ENTRY = "libs/sdk/src/browser/index.ts";

/** Whether an import names Node or a third-party package, which the user's install provides. */
export function isExternal(specifier: string): boolean {
  return !(isAbsolute(specifier) || /^(\.|#|@weir\/|weir(\/|$))/.test(specifier));
}

/** The package that a bare specifier names: `@scope/name/file.js` gives `@scope/name`. */
export function packageNameOf(specifier: string): string {
  return specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
}
