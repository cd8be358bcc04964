import { expect, onTestFinished, test } from "vitest";
import { startReceiver } from "#launcher";
import { HttpSender } from "./http-sender.ts";

const { signal } = new AbortController();
const never = () => new Promise(() => undefined);

function send(url, { network, allowLoopback = false, headers = [], timeoutMs = 20_000, stop = signal }) {
  const sender = new HttpSender({ allowLoopback }, network);
  onTestFinished(() => sender.close());
  return sender
    .send({ method: "POST", url: new URL(url), headers: new Map(headers), body: "" }, timeoutMs, stop)
    .then((answer) => answer?.outcome);
}

/** Opens no socket: it notes what would be dialled, and fails. Each lookup takes the next of `answers`. */
function fakeNetwork(...answers) {
  const dialled = [];
  return {
    dialled,
    resolve: async () => answers.shift(),
    dial: async ({ hostname, host }) => {
      dialled.push([hostname, host]);
      throw Object.assign(new Error("a message with a secret"), { code: "ECONNREFUSED" });
    },
  };
}

async function receiver(answer) {
  const started = await startReceiver(answer);
  onTestFinished(started.stop);
  return started;
}

test.each([
  "169.254.169.254",
  "2852039166",
  "0xa9.0xfe.0.1",
  "0251.0376.0.1",
  "100.100.100.200",
  "168.63.129.16",
  "224.0.0.1",
  "[fe80::1]",
  "[fd00:ec2::254]",
  "[::ffff:169.254.0.1]",
  "[::169.254.0.1]",
  "[64:ff9b::a9fe:1]",
  "[2002:a9fe:1::]",
])("%s is never dialled, in a URL or as a name's address", async (host) => {
  const address = new URL(`http://${host}`).hostname.replace(/[[\]]/g, "");
  const network = fakeNetwork([address]);
  for (const url of [`http://${host}/`, "http://name.test/"]) {
    expect(await send(url, { network, allowLoopback: true })).toMatchObject({ kind: "permanent" });
  }
  expect(network.dialled).toEqual([]);
});

test.each(["127.0.0.1", "127.1", "0.0.0.0", "[::1]", "[::]", "[::ffff:127.0.0.1]"])(
  "%s is dialled only where loopback is allowed",
  async (host) => {
    const network = fakeNetwork();
    expect((await send(`http://${host}/`, { network })).cause).toMatch(/loopback/);
    expect(network.dialled).toEqual([]);
    await send(`http://${host}/`, { network, allowLoopback: true });
    expect(network.dialled).toHaveLength(1);
  },
);

test("a name is resolved once, and its allowed addresses, private ones too, are dialled in turn", async () => {
  const allowed = ["172.17.0.1", "192.168.65.254", "10.0.0.5", "fd12::1", "203.0.113.9"];
  const network = fakeNetwork(["169.254.0.1", "127.0.0.1", ...allowed], ["169.254.0.1"]);
  const outcome = await send("https://name.test:8443/", { network });
  expect(network.dialled).toEqual(allowed.map((address) => [address, "name.test:8443"]));
  expect(outcome).toEqual({ kind: "transient", cause: "the connection failed (ECONNREFUSED)" });
});

test("the timeout covers the lookup of the host", async () => {
  const network = { ...fakeNetwork(), resolve: never };
  expect((await send("http://name.test/", { network, timeoutMs: 20 })).cause).toBe("no answer within 20 ms");
});

test("a try that is cut off has no outcome", async () => {
  const stop = new AbortController();
  const { url } = await receiver(() => never(stop.abort()));
  expect(await send(url, { allowLoopback: true, stop: stop.signal })).toBeUndefined();
});

test("a redirect is a permanent failure, and its target gets nothing", async () => {
  const target = await receiver();
  const { url } = await receiver(() => ({ status: 307, headers: { location: target.url } }));
  expect(await send(url, { allowLoopback: true })).toMatchObject({ kind: "permanent", status: 307 });
  expect(target.calls).toEqual([]);
});

test("a 200 whose body never ends is a success", async () => {
  const { url } = await receiver(() => ({ status: 200, headers: { "content-length": "9" }, body: "a" }));
  expect(await send(url, { allowLoopback: true, timeoutMs: 1_000 })).toEqual({
    kind: "success",
    status: 200,
  });
});

test("a header goes out as UTF-8, and one that controls the connection is a permanent failure", async () => {
  const { url, calls } = await receiver();
  await send(url, { allowLoopback: true, headers: [["x-run", "通話"]] });
  expect(Buffer.from(calls[0].headers["x-run"], "latin1").toString()).toBe("通話");
  const refused = await send(url, { allowLoopback: true, headers: [["transfer-encoding", "gzip"]] });
  expect(refused.kind).toBe("permanent");
});
