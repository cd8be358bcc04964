import { checkpointStore } from "@weir/checkpoint-store";
import { signalDispatcher } from "@weir/signal-dispatcher";
import { expect, onTestFinished, test, vi } from "vitest";
import { streamStep, Weir } from "weir";
import { startBroker, startGateway, startProxy, startService } from "#launcher";

const portOf = (url) => Number(new URL(url).port);

test("a client stays on a gateway without a broker while there is no better one, and then moves", async () => {
  const server = await startBroker();
  onTestFinished(() => server.stop());
  for (const service of [signalDispatcher(), checkpointStore()])
    onTestFinished((await startService(server, service)).stop);

  let linked = true;
  const link = await startProxy(async () => (linked ? portOf(server.url) : undefined));
  onTestFinished(link.stop);
  const url = Object.assign(new URL(server.url), { port: link.port }).href;
  const [stranded, healthy] = [await startGateway({ ...server, url }), await startGateway(server)];
  for (const gateway of [stranded, healthy]) onTestFinished(gateway.stop);

  let target = stranded;
  let connections = 0;
  const balancer = await startProxy(async () => {
    connections++;
    return portOf(target.url);
  });
  onTestFinished(balancer.stop);
  const weir = new Weir({ url: `http://127.0.0.1:${balancer.port}`, token: healthy.token });
  onTestFinished(() => weir.close());
  const seen = [];
  const run = async ({ signal }) => void (signal && seen.push(signal.payload.n));
  await weir.serve([streamStep({ name: "count", stream: "counts", signals: ["n"], run })]);
  await weir.emit("counts", "n", { n: 1 });
  await expect.poll(() => seen).toEqual([1]);

  linked = false;
  link.cut();
  const emitted = weir.emit("counts", "n", { n: 2 });
  await expect.poll(() => connections).toBeGreaterThan(1);
  expect(seen).toEqual([1]);

  target = healthy;
  await emitted;
  await expect.poll(() => seen.at(-1)).toBe(2);
  expect((await fetch(`${stranded.url}/readyz`)).status).toBe(503);
});

test("a gateway refuses a call that waited out its freeze, and takes the next try", async () => {
  const server = await startBroker();
  onTestFinished(() => server.stop());
  const gateway = await startGateway(server);
  onTestFinished(gateway.stop);
  const emit = async () => {
    const response = await fetch(`${gateway.url}/weir.v1.StreamService/Emit`, {
      method: "POST",
      headers: { authorization: `Bearer ${gateway.token}`, "content-type": "application/json" },
      body: JSON.stringify({ signal: { stream: "counts", type: "n" } }),
    });
    return response.ok ? "stored" : (await response.json()).message;
  };

  // A clock that keeps leaping stands in for the freeze, so that no tick of the gateway can catch up with it.
  let now = Date.now();
  const clock = vi.spyOn(Date, "now").mockImplementation(() => (now += 6_000));
  const refusal = await emit().finally(() => clock.mockRestore());
  expect(refusal).toBe("the service was paused while this call waited. Try again");
  await expect.poll(emit).toBe("stored");
});
