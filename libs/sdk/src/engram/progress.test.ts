import { expect, test } from "vitest";
import { Progress } from "./progress.ts";

const admit = (progress, sequence, partition = "") =>
  progress.admit({ partition, sequence: BigInt(sequence) });

test("a receipt waits for earlier packets, and for the output made before it to be stored", () => {
  const progress = new Progress();
  const [first, second] = [admit(progress, 1), admit(progress, 2)];
  second.sentWhenDone = 0;
  expect(progress.hasNews(0)).toBe(false);
  expect(progress.blocker).toBe(first);
  first.sentWhenDone = 3;
  expect(progress.blocker).toBeUndefined();
  expect(progress.hasNews(2)).toBe(false);
  expect(progress.takeAcks(3).ack).toBe(2n);
  expect(progress.hasNews(3)).toBe(false);
});

test("a replay is dropped, and is acknowledged again only if it was finished", () => {
  const progress = new Progress();
  admit(progress, 1).sentWhenDone = 0;
  admit(progress, 2);
  progress.takeAcks(0);
  expect(admit(progress, 2)).toBeUndefined();
  expect(progress.hasNews(0)).toBe(false);
  expect(admit(progress, 1)).toBeUndefined();
  expect(progress.takeAcks(0).ack).toBe(1n);
});

test("a sequence above 2^53 is acknowledged exactly", () => {
  const progress = new Progress();
  admit(progress, 2n ** 53n + 3n).sentWhenDone = 0;
  expect(progress.takeAcks(0).ack).toBe(2n ** 53n + 3n);
});

test("partitions are numbered apart, and acknowledged 256 to a message", () => {
  const progress = new Progress();
  for (let n = 0; n < 300; n++) admit(progress, 1, `p${n}`).sentWhenDone = 0;
  expect(progress.takeAcks(0).partitionAcks).toHaveLength(256);
  expect(progress.takeAcks(0).partitionAcks).toHaveLength(44);
});

test("an old partition is forgotten only once it is finished", () => {
  const progress = new Progress();
  const all = Array.from({ length: 5_000 }, (_, n) => admit(progress, 1, `p${n}`));
  expect(admit(progress, 1, "p0")).toBeUndefined();
  for (const pending of all) pending.sentWhenDone = 0;
  progress.takeAcks(0);
  admit(progress, 1, "new");
  expect(admit(progress, 1, "p0")).toBeDefined();
});
