import { subjects } from "@weir/broker";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connectBroker, startBroker } from "#launcher";
import { Inbox } from "./inbox.ts";
import { InboxLog } from "./inbox-log.ts";
import { BUILT_IN_POLICY } from "./inbox-policy.ts";

let server;
let client;
beforeAll(async () => {
  server = await startBroker();
  client = await connectBroker(server);
});
afterAll(async () => {
  await client.stop();
  await server.stop();
});

async function load(step) {
  const log = new InboxLog(client.broker, {
    stream: "WEIR_INBOX_DISK",
    subject: subjects.inbox("disk", "run", step),
  });
  const inbox = new Inbox(log, BUILT_IN_POLICY, () => expect.unreachable());
  await inbox.load(AbortSignal.timeout(30_000));
  return inbox;
}

const drafts = [{ packet: Buffer.from("packet") }];
const origin = (position, number) => ({ place: { position, index: 0 }, step: "a", producer: "p", number });

test("of two hubs that race on a hook, one stores it, and the other finds it there when it starts over", async () => {
  const [winner, loser] = [await load("raced"), await load("raced")];
  for (const inbox of [winner, loser]) inbox.offer({ hook: 1 }, drafts);
  await winner.flush();
  const flushes = await Promise.allSettled([loser.flush(), loser.flush()]);
  expect(flushes.map(({ status }) => status)).toEqual(["rejected", "rejected"]);
  const restarted = await load("raced");
  expect(restarted.offer({ hook: 1 }, drafts)).toBe(false);
  expect(restarted.unacked.messages).toBe(1);
});

test("a reloaded inbox knows a repeat from the log and from the producer, after its packets are gone", async () => {
  const first = await load("repeats");
  first.offer(origin(5n, 1n), drafts);
  first.acknowledge(1n);
  await first.saveAndTrim();
  const second = await load("repeats");
  expect([origin(5n, 1n), origin(6n, 1n), origin(7n, 2n)].map((each) => second.offer(each, drafts))).toEqual([
    false,
    false,
    true,
  ]);
  expect(second.cursor.ordinal).toBe(2n);
});
