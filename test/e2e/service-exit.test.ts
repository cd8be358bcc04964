import { expect, onTestFinished, test } from "vitest";
import { startBroker, startProxy, startServiceProcess } from "#launcher";

test("a service exits on SIGTERM although a connection that NATS never answered is still open", async () => {
  const server = await startBroker();
  onTestFinished(() => server.stop());
  const silent = await startProxy(async () => undefined);
  onTestFinished(silent.stop);
  silent.hold();
  const service = startServiceProcess({ ...server, url: `nats://127.0.0.1:${silent.port}` }, "hub-router");
  onTestFinished(() => service.kill());
  await expect.poll(service.output).toContain("waiting for NATS");

  let code;
  service.kill("SIGTERM").then((ended) => {
    code = ended.code;
  });
  await expect.poll(() => code).toBe(0);
});
