import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { PINNED_RELEASE, type Release } from "./fetch.ts";
import { findNatsServer, type Host } from "./find.ts";
import { advisoryFor } from "./version.ts";

let root: string;
let host: Host;
let release: Release;

function script(path: string, body: string) {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  writeFileSync(join(root, path), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return join(root, path);
}

const server = (path: string, version: string) => script(path, `echo "nats-server: v${version}"`);
const cached = () => readdirSync(join(root, "cache/weir"));
const find = () => findNatsServer(host, release);

// A machine with no server, whose npm hands out a stand-in for the release.
beforeEach(() => {
  root = mkdtempSync(join(tmpdir(), "weir-find-"));
  server("package/bin/nats-server", "2.14.0");
  execFileSync("tar", ["-czf", "release.tgz", "package"], { cwd: root });
  const digest = createHash("sha512").update(readFileSync(join(root, "release.tgz")));
  release = {
    name: "stand-in-nats-server",
    version: "2.14.0",
    integrity: `sha512-${digest.digest("base64")}`,
  };
  script("bin/npm", `cp "${root}/release.tgz" .`);
  for (const tool of ["cp", "tar", "gzip"]) {
    const path = execFileSync("sh", ["-c", `command -v ${tool}`], { encoding: "utf8" });
    symlinkSync(path.trim(), join(root, "bin", tool));
  }
  host = {
    platform: "linux",
    arch: "x64",
    env: { PATH: join(root, "bin"), XDG_CACHE_HOME: join(root, "cache") },
  };
});

afterEach(() => rmSync(root, { recursive: true }));

test("WEIR_NATS_SERVER comes first, then PATH", async () => {
  const path = server("bin/nats-server", "2.15.1");
  expect(await find()).toEqual({ path, version: "2.15.1" });
  host.env.WEIR_NATS_SERVER = server("mine", "2.14.3-RC.1");
  expect(await find()).toEqual({ path: host.env.WEIR_NATS_SERVER, version: "2.14.3" });
});

test.each([
  ["too old", () => server("mine", "2.9.10"), "2.9.10, which is too old: Weir needs 2.14.0 or later"],
  ["missing", () => join(root, "nothing"), "cannot be run"],
  ["not executable", () => join(root, "release.tgz"), "cannot be run"],
  ["another program", () => script("mine", "echo v20.1.0"), "is not a nats-server"],
])("a WEIR_NATS_SERVER that is %s is an error, not a reason to use another", async (_what, make, message) => {
  host.env.WEIR_NATS_SERVER = make();
  await expect(find()).rejects.toThrow(message);
});

test("an old server on PATH is passed over for the release, which is fetched only once", async () => {
  server("bin/nats-server", "2.9.10");
  const fetched = await find();
  expect(fetched.version).toBe("2.14.0");
  rmSync(join(root, "bin/npm"));
  expect(await find()).toEqual(fetched);
});

test("fetches at the same time all get a whole server and leave one file", async () => {
  const found = await Promise.all(Array.from({ length: 6 }, find));
  expect(new Set(found.map(({ version }) => version))).toEqual(new Set(["2.14.0"]));
  expect(cached()).toHaveLength(1);
});

test("a damaged cache is fetched again", async () => {
  writeFileSync((await find()).path, "");
  expect((await find()).version).toBe("2.14.0");
});

test("a download that does not match the pinned hash is discarded", async () => {
  release = { ...release, integrity: PINNED_RELEASE.integrity };
  await expect(find()).rejects.toThrow("does not match its pinned integrity hash");
  expect(cached()).toEqual([]);
});

test("without npm, the message says so and how to install a server", async () => {
  rmSync(join(root, "bin/npm"));
  await expect(find()).rejects.toThrow(/npm is not on PATH.*Install nats-server/s);
});

test("when npm fails, its reason is passed on", async () => {
  script("bin/npm", "echo 'npm error network is down' >&2; exit 1");
  await expect(find()).rejects.toThrow("network is down");
});

test("on another platform, the message names the old server it met and how to install one", async () => {
  server("bin/nats-server", "2.9.10");
  host = { ...host, platform: "darwin", arch: "arm64" };
  await expect(find()).rejects.toThrow(/too old.*darwin-arm64.*brew install/s);
});

test("the pinned release is the one in package-lock.json", () => {
  const lock = JSON.parse(readFileSync(new URL("../../../package-lock.json", import.meta.url), "utf8"));
  const { name, ...pinned } = PINNED_RELEASE;
  expect(lock.packages[`node_modules/${name}`]).toMatchObject(pinned);
});

test("only a server below 2.14.3 draws a warning", () => {
  expect(advisoryFor("2.14.2")).toContain("2.14.3");
  expect(advisoryFor("2.14.3")).toBeUndefined();
  expect(advisoryFor("2.14.10")).toBeUndefined();
});
