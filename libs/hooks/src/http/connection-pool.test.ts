import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { setImmediate } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { HttpSender } from "./http-sender.ts";

/** `handle` is told whether the request came on a connection that had been used. */
async function start(handle) {
  const calls = [];
  const used = new WeakSet();
  const server = createServer(async (request, response) => {
    const reused = used.has(request.socket);
    used.add(request.socket);
    calls.push({ id: request.headers["x-scion-hook-id"], body: await text(request), reused });
    handle(reused, response, calls.length);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const sender = new HttpSender({ allowLoopback: true });
  onTestFinished(async () => {
    await sender.close();
    server.close().closeAllConnections();
  });
  const url = new URL(`http://127.0.0.1:${server.address().port}/`);
  const send = async (id) => {
    const request = { method: "POST", url, headers: new Map([["x-scion-hook-id", id]]), body: id };
    const { outcome } = await sender.send(request, 20_000, new AbortController().signal);
    // undici frees a connection one turn of the event loop after its response.
    await setImmediate();
    return outcome.kind;
  };
  return { calls, send };
}

test.each(["resetAndDestroy", "end"])(
  "when every idle connection meets %s, the request is repeated as it was on a new one",
  async (close) => {
    const { calls, send } = await start((reused, response) =>
      reused ? response.socket[close]() : response.end(),
    );
    await Promise.all(["a", "b", "c"].map(send));
    expect(await send("d")).toBe("success");
    expect(calls.slice(3)).toEqual([
      { id: "d", body: "d", reused: true },
      { id: "d", body: "d", reused: false },
    ]);
  },
);

test("a request is repeated only once, and never after a new connection broke", async () => {
  const { calls, send } = await start((_, response, count) =>
    count === 1 ? response.end() : response.socket.resetAndDestroy(),
  );
  expect([await send("a"), await send("b"), await send("c")]).toEqual(["success", "transient", "transient"]);
  expect(calls.map(({ id }) => id)).toEqual(["a", "b", "b", "c"]);
});

test("a request whose answer had begun is not repeated", async () => {
  const { calls, send } = await start((reused, response) =>
    reused ? response.socket.end("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\na") : response.end(),
  );
  expect([await send("a"), await send("b")]).toEqual(["success", "success"]);
  expect(calls.map(({ reused }) => reused)).toEqual([false, true]);
});
