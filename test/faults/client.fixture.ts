// A client process: `ROLE LEDGER RECEIVER_URL NAME`. It reads WEIR_URL and WEIR_TOKEN.
import { setTimeout } from "node:timers/promises";
import { Weir } from "@weir/sdk";
import { report } from "./clients/agent.ts";
import { makeCalls } from "./clients/caller.ts";
import type { Client } from "./clients/client.ts";
import { emit } from "./clients/emitter.ts";
import { serveCalls } from "./clients/engram-worker.ts";
import { consume, produce } from "./clients/engrams.ts";
import { work } from "./clients/worker.ts";
import { Ledger, now } from "./ledger.ts";

const ROLES: Record<string, (client: Client) => Promise<void>> = {
  worker: work,
  producer: produce,
  consumer: consume,
  emitter: emit,
  agent: report,
  "engram-worker": serveCalls,
  caller: makeCalls,
};

const [role = "", ledger = "", receiverUrl = "", name = ""] = process.argv.slice(2);
const play = ROLES[role];
if (!play) throw new Error(`There is no role "${role}". Give one of: ${Object.keys(ROLES).join(", ")}.`);
const weir = new Weir();
// The SDK reports at once a server that it has never reached, and a client may be started in the middle of a fault.
while (!(await weir.streams().catch(() => undefined))) await setTimeout(100);
await play({ weir, name, ledger: new Ledger(ledger), life: now().toFixed(0), receiverUrl });
