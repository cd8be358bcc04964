import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { buckets, streams } from "@weir/broker";
import { globSync } from "tinyglobby";
import { expect, test } from "vitest";
import * as sdk from "weir";
import { ROOT } from "#launcher";
import { anchors, relativeLinks } from "./markdown.ts";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const list = (folder) => readdirSync(join(ROOT, folder)).map((name) => join(folder, name));
// An example's node_modules links back to this repository, so a walk into it would never end.
const below = (folder) => globSync(`${folder}/**`, { cwd: ROOT, ignore: ["**/node_modules/**"] });
const isPage = (path) => path.endsWith(".md");
const absentFrom = (page, names) => names.filter((name) => !new RegExp(`\\b${name}\\b`).test(read(page)));

test("every relative link leads to a file, and to a heading that it has", () => {
  const pages = [...list("."), ...below("docs"), ...below("examples")].filter(isPage);
  const broken = pages.flatMap((page) =>
    relativeLinks(read(page))
      .filter((link) => {
        const [path, anchor] = link.split("#");
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(join(ROOT, target)) || (anchor && !anchors(read(target)).includes(anchor));
      })
      .map((link) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test("the README links every page of the manual", () => {
  expect(relativeLinks(read("README.md"))).toEqual(expect.arrayContaining(list("docs").filter(isPage)));
});

test("the SDK reference names every export and every method of Weir", () => {
  const methods = Object.getOwnPropertyNames(sdk.Weir.prototype).filter((name) => name !== "constructor");
  expect(absentFrom("docs/sdk.md", [...Object.keys(sdk), ...methods])).toEqual([]);
});

const streamNames = Object.values(streams).flatMap((name) => (name.disk ? Object.values(name) : name));

test("the subject reference names every stream and bucket", () => {
  const names = [...streamNames, ...Object.values(buckets)];
  expect(absentFrom("docs/subjects.md", names)).toEqual([]);
});

test("the configuration reference names every variable that the source does", () => {
  const warningCodes = ["WEIR_MESSAGE_NOT_DONE", "WEIR_LONG_INTEGER"];
  const variables = ["cli", ...list("libs"), ...list("services")]
    .flatMap((folder) => below(join(folder, "src")))
    .filter((path) => /(?<!\.test|\.fixture)\.ts$/.test(path))
    .flatMap((path) => read(path).match(/\b(WEIR|BUBU|SCION)_[A-Z_]*[A-Z]\b/g) ?? [])
    .filter((name) => !streamNames.includes(name) && !warningCodes.includes(name));
  expect(absentFrom("docs/configuration.md", [...new Set(variables)])).toEqual([]);
});
