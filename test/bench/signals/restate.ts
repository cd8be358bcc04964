import { availableParallelism } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { Pool } from "undici";
import type { Lifetime } from "../lifetime.ts";
import { RESTATE_NODE, RESTATE_SERVER } from "../peers/install.ts";
import { isIsolated } from "../peers/isolation.ts";
import { type Counters, Tally } from "./counters.ts";

const START_MS = 60_000;
const JSON_TYPE = { "content-type": "application/json" };

/** Restate answers a call once its turn is committed, with the counter. */
export async function restateCounters(lifetime: Lifetime): Promise<Counters> {
  if (!isIsolated())
    throw new Error("Restate looks for a new release when it starts, so it needs a loopback-only namespace.");
  const address = async (): Promise<string> => `127.0.0.1:${await lifetime.port()}`;
  const [node, ingress, admin] = [await address(), await address(), await address()];
  const server = lifetime.process([RESTATE_SERVER, "--no-logo", "--base-dir", await lifetime.directory()], {
    RESTATE_DISABLE_TELEMETRY: "true",
    DO_NOT_TRACK: "1",
    RESTATE_LISTEN_MODE: "tcp",
    RESTATE_BIND_IP: "127.0.0.1",
    RESTATE_BIND_ADDRESS: node,
    RESTATE_ADVERTISED_ADDRESS: `http://${node}`,
    RESTATE_INGRESS__BIND_ADDRESS: ingress,
    RESTATE_ADMIN__BIND_ADDRESS: admin,
    RESTATE_LOG_FILTER: "warn",
    // Its default of 24 is slower on a small machine.
    RESTATE_DEFAULT_NUM_PARTITIONS: String(availableParallelism()),
    // By default it also keeps each finished call's journal for a day, which the counter does not need.
    RESTATE_DEFAULT_JOURNAL_RETENTION: "0s",
  });
  const port = await lifetime.port();
  const worker = lifetime.process([RESTATE_NODE, "test/bench/signals/restate-worker.ts", String(port)], {
    RESTATE_LOGGING: "WARN",
  });
  await worker.printed(/ready/);

  const deployment = {
    method: "POST",
    headers: JSON_TYPE,
    body: JSON.stringify({ uri: `http://127.0.0.1:${port}` }),
  };
  const firstCall = { ...deployment, body: JSON.stringify({ sender: 0, number: 0 }) };
  await untilAccepted(`http://${admin}/deployments`, deployment, server.output);
  await untilAccepted(`http://${ingress}/counter/first/add`, firstCall, server.output);

  const pool = new Pool(`http://${ingress}`, { headersTimeout: START_MS });
  lifetime.atEnd(() => pool.destroy());
  const tally = new Tally();
  tally.failWhenEnded(worker);
  return {
    tally,
    async send(run, item): Promise<void> {
      const call = {
        method: "POST",
        path: `/counter/${run}/add`,
        headers: JSON_TYPE,
        body: JSON.stringify(item),
      };
      const { statusCode, body } = await pool.request(call);
      const text = await body.text();
      if (statusCode !== 200) throw new Error(`Restate answered ${statusCode}: ${text}`);
      tally.committed(run, Number(text));
    },
  };
}

async function untilAccepted(url: string, request: RequestInit, log: () => string): Promise<void> {
  const signal = AbortSignal.timeout(START_MS);
  let refusal = "";
  while (!signal.aborted) {
    refusal = await fetch(url, { ...request, signal }).then(
      async (response) => (response.ok ? "" : `${response.status} ${await response.text()}`),
      String,
    );
    if (!refusal) return;
    await sleep(100);
  }
  throw new Error(`Restate did not start: ${refusal}\n${log()}`);
}
