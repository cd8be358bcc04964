import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { startHttpProxy, startReceiver } from "#launcher";
import { HttpSender } from "./http-sender.ts";
import { systemNetwork } from "./network.ts";
import { proxyFor, readProxySettings } from "./proxy-settings.ts";

const settingsOf = (env) => readProxySettings({ WEIR_HOOK_PROXY: "true", ...env });

/** Only this sender can resolve `name.test`, to the receiver. */
async function start({ login, proxyUrl = (address) => address, allowLoopback = true }) {
  const [proxy, receiver] = [await startHttpProxy(login), await startReceiver()];
  const dial = vi.fn(systemNetwork().dial);
  const settings = settingsOf({ HTTP_PROXY: proxyUrl(proxy.address) });
  const sender = new HttpSender({ allowLoopback }, { resolve: async () => ["127.0.0.1"], dial }, settings);
  onTestFinished(async () => {
    await sender.close();
    await Promise.all([proxy.stop(), receiver.stop()]);
  });
  const { port } = new URL(receiver.url);
  const send = async (host = "name.test") => {
    const request = { method: "POST", url: new URL(`http://${host}:${port}/a`), headers: new Map() };
    return (await sender.send(request, 20_000, new AbortController().signal)).outcome;
  };
  return { proxy, receiver, port, dial, send };
}

test("the proxy gets the checked address and the login, and the receiver its name and no login", async () => {
  const proxyUrl = (address) => `http://me:p%40ss@${address}`;
  const { proxy, receiver, port, send } = await start({ login: "me:p@ss", proxyUrl });
  expect(await send()).toEqual({ kind: "success", status: 200 });
  expect(proxy.asked).toEqual([`127.0.0.1:${port}`]);
  expect(receiver.calls).toMatchObject([{ path: "/a", headers: { host: `name.test:${port}` } }]);
  expect(receiver.calls[0].headers).not.toHaveProperty("proxy-authorization");
});

test.each(["name.test", "127.0.0.1"])(
  "the guard refuses %s before even the proxy is dialled",
  async (host) => {
    const { dial, send } = await start({ allowLoopback: false });
    expect(await send(host)).toEqual({ kind: "permanent", cause: expect.stringContaining("loopback") });
    expect(dial).not.toHaveBeenCalled();
  },
);

test("a wrong password fails the hook without being quoted, and there is no direct call instead", async () => {
  const { receiver, send } = await start({ login: "me:a", proxyUrl: (address) => `me:canary@${address}` });
  const cause = "the proxy answered 407. Check the user and password in its URL";
  expect(await send()).toEqual({ kind: "permanent", cause });
  expect(receiver.calls).toEqual([]);
});

test("a proxy that hangs up is dialled once, and is a transient failure", async () => {
  const rude = createServer((socket) => socket.once("data", () => socket.end())).listen(0, "127.0.0.1");
  await once(rude, "listening");
  onTestFinished(() => void rude.close());
  const { dial, send } = await start({ proxyUrl: () => `127.0.0.1:${rude.address().port}` });
  expect(await send()).toEqual({
    kind: "transient",
    cause: "the connection to the proxy failed (ECONNRESET)",
  });
  expect(dial).toHaveBeenCalledTimes(1);
});

const DESTINATION = { protocol: "https:", hostname: "api.corp.test", address: "10.1.2.3", port: "443" };

test.each([
  [{}, "upper"],
  [{ https_proxy: "lower:1" }, "lower"],
  [{ WEIR_HOOK_PROXY: undefined }, undefined],
  [{ WEIR_HOOK_PROXY: "false", HTTPS_PROXY: "socks5://unusable" }, undefined],
  [{ HTTPS_PROXY: "", HTTP_PROXY: "plain:1" }, undefined],
  [{ no_proxy: "other.test, CORP.test" }, undefined],
  ...["*", ".corp.test", "*.corp.test", "api.corp.test:443", "10.1.2.3", "10.0.0.0/8"].map((NO_PROXY) => [
    { NO_PROXY },
    undefined,
  ]),
  ...["orp.test", "api.corp.test:80", "10.1.2.30", "11.0.0.0/8", "::1,[::1]:443,fc00::/7"].map((NO_PROXY) => [
    { NO_PROXY },
    "upper",
  ]),
])("with %j the proxy is %s", (env, hostname) => {
  expect(proxyFor(settingsOf({ HTTPS_PROXY: "http://upper:1", ...env }), DESTINATION)?.hostname).toBe(
    hostname,
  );
});

test("a proxy on another machine is never asked for its own loopback", () => {
  const settings = settingsOf({ HTTPS_PROXY: "proxy.test:3128" });
  expect(proxyFor(settings, { ...DESTINATION, address: "127.0.0.1" })).toBeUndefined();
});

test.each([
  ["HTTPS_PROXY", "socks5://me:canary@proxy.test"],
  ["http_proxy", "http://me:canary@"],
  ["HTTP_PROXY", "http://me:12/canary@proxy.test"],
  ["WEIR_HOOK_PROXY", "http://me:canary@proxy.test"],
])("%s=%s is refused by name, without its value", (name, value) => {
  expect(() => settingsOf({ [name]: value })).toThrow(new RegExp(`^${name} (?!.*canary)`));
});
