import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:https";
import { expect, onTestFinished, test } from "vitest";
import { startHttpProxy } from "#launcher";
import { openAgentPlace } from "./agent.fixture.ts";

test("a hook trusts a private authority, checks the name through a proxy, and logs no proxy password", async () => {
  const place = await openAgentPlace();
  const common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1";
  for (const own of [
    "-subj /CN=authority -keyout ca.key -out ca.pem",
    "-subj /CN=receiver -keyout cert.key -out cert.pem -CA ca.pem -CAkey ca.key -addext subjectAltName=DNS:localhost",
  ])
    execFileSync("openssl", `${common} ${own}`.split(" "), { cwd: place.directory, stdio: "pipe" });
  const paths = [];
  const receiver = createServer(
    { key: place.read("cert.key"), cert: place.read("cert.pem") },
    (call, answer) => {
      paths.push(call.url);
      answer.end();
    },
  ).listen(0, "127.0.0.1");
  await once(receiver, "listening");
  const proxy = await startHttpProxy("me:canary");
  onTestFinished(async () => {
    receiver.close().closeAllConnections();
    await proxy.stop();
  });
  const { port } = receiver.address();
  const hook = (name, action) => ({ name, on: ["pre-start"], blocking: true, action });
  const named = hook("named", { type: "webhook", url: `https://localhost:${port}/named` });
  const numeric = hook("numeric", { type: "webhook", url: `https://127.0.0.1:${port}/numeric` });
  const echo = hook("echo", { type: "script", command: ["sh", "-c", "echo proxy=$https_proxy"] });
  const run = (hooks, env) =>
    place.run({ lifecycle_hooks: hooks }, ["--standalone"], "true", {
      https_proxy: `http://me:canary@${proxy.address}`,
      no_proxy: "",
      NO_PROXY: "",
      ...env,
    }).ended;

  const untrusting = await run([numeric], { WEIR_HOOK_PROXY: "", NODE_EXTRA_CA_CERTS: "" });
  expect(untrusting.stderr).toContain("To trust a private authority, set NODE_EXTRA_CA_CERTS");
  expect([paths, proxy.asked]).toEqual([[], []]);

  const { stderr } = await run([named, numeric, echo], {
    WEIR_HOOK_PROXY: "true",
    NODE_EXTRA_CA_CERTS: "ca.pem",
  });
  expect(stderr).toMatch(/numeric.*ERR_TLS_CERT_ALTNAME_INVALID/);
  expect([paths, proxy.asked]).toEqual([["/named"], [`127.0.0.1:${port}`, `127.0.0.1:${port}`]]);
  expect(place.read("agent.log")).toContain("proxy=***");
  expect(stderr + place.read("agent.log")).not.toContain("canary");
});
