import { mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openWorkplace, ROOT, reservePort, WEIR } from "#launcher";
import { DEV, ready } from "../stored-data/dev.ts";
import { codeBlocks } from "./markdown.ts";
import { exchanges, outputPattern } from "./transcript.ts";

/** The port of the tutorial's backend, which may be taken on this machine. */
const BACKEND_PORT = "8099";

/** Through a shell, for its quoting. npx would only add its own start-up. */
function shell(command) {
  const line = command.replace(/^npx weir /, '"$0" "$1" ').replace(/^node /, '"$0" ');
  return ["sh", "-c", `exec ${line}`, ...WEIR];
}

/** Does what a reader of the page does, and returns how many outputs were as stated. */
async function follow(page) {
  const place = await openWorkplace();
  await mkdir(join(place.directory, "node_modules"));
  await symlink(ROOT, join(place.directory, "node_modules/weir"));
  await ready(place.start(DEV));
  const backend = await reservePort();
  onTestFinished(backend.release);
  const markdown = (await readFile(join(ROOT, page), "utf8")).replaceAll(BACKEND_PORT, String(backend.port));

  const terminals = new Map();
  async function inTerminal(name, { command, output }) {
    if (command) {
      await terminals.get(name)?.child.kill("SIGINT");
      terminals.set(name, { child: place.start(shell(command)), stated: "" });
    }
    const terminal = terminals.get(name);
    terminal.stated += output;
    await expect.poll(() => terminal.child.output()).toMatch(outputPattern(terminal.stated));
  }
  async function toItsEnd({ command, output }) {
    const run = () => place.start(shell(command)).ended;
    const stated = { code: 0, stdout: expect.stringMatching(outputPattern(output)), stderr: "" };
    // A reader is slower than the work that `show` reports on.
    if (command.includes(" show ")) await expect.poll(run).toEqual(stated);
    else expect(await run(), command).toEqual(stated);
  }

  let checked = 0;
  for (const { language, attributes, text } of codeBlocks(markdown)) {
    if (attributes.file) await writeFile(join(place.directory, attributes.file), text);
    else expect(["", "sh", "console"], "code that no test runs").toContain(language);
    for (const exchange of language === "console" ? exchanges(text) : []) {
      await (attributes.terminal ? inTerminal(attributes.terminal, exchange) : toItsEnd(exchange));
      checked++;
    }
  }
  return checked;
}

test.each(["README.md", "docs/tutorial.md"])("the code of %s prints what the page says", async (page) => {
  expect(await follow(page)).toBeGreaterThan(0);
});
