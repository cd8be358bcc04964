import { posix } from "node:path";
import { type FunctionTable, onText } from "./signature.ts";

export const PATHS: FunctionTable = {
  base: onText((path) => (path === "" ? "." : posix.basename(path) || "/")),
  dir: onText((path) => clean(path.slice(0, path.lastIndexOf("/") + 1))),
  clean: onText(clean),
  ext: onText((path) => {
    const dot = path.lastIndexOf(".");
    return dot > path.lastIndexOf("/") ? path.slice(dot) : "";
  }),
  isAbs: onText((path) => path.startsWith("/")),
};

/** Not `posix.normalize`, which keeps a trailing slash and copies the whole path for each `..`. */
function clean(path: string): string {
  const rooted = path.startsWith("/");
  const kept: string[] = [];
  for (const segment of path.split("/")) {
    if (segment === "" || segment === ".") continue;
    if (segment !== "..") kept.push(segment);
    else if (kept.length > 0 && kept.at(-1) !== "..") kept.pop();
    else if (!rooted) kept.push(segment);
  }
  return (rooted ? "/" : "") + kept.join("/") || ".";
}
