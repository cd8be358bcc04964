import { expect, test } from "vitest";
import {
  abortable,
  Channel,
  Notifier,
  pause,
  SerialQueue,
  TaskGroup,
  together,
  untilAborted,
  within,
} from "./index.ts";
import { waitersOf } from "./pause.ts";

const never = () => new AbortController().signal;

test("the first failure stops the other tasks, and is thrown once they have ended", async () => {
  const events = [];
  const slow = async (signal) => {
    await untilAborted(signal);
    events.push("stopped");
    throw new Error("an echo of the stop");
  };
  await expect(together(never(), [slow, () => Promise.reject(new Error("first"))])).rejects.toThrow("first");
  expect(events).toEqual(["stopped"]);
});

test("waits, groups and reads leave no listener on a long-lived signal", async () => {
  const signal = never();
  await pause(1, signal);
  await new Notifier().until(() => false, signal, 1);
  await together(signal, [async () => undefined]);
  await within([signal], async () => undefined);
  const channel = new Channel();
  channel.close();
  await abortable(channel.read(signal), signal).next();
  expect(waitersOf(signal)).toBe(0);
});

test("a group whose parent has aborted already is stopped from the start", async () => {
  const group = new TaskGroup(AbortSignal.abort());
  group.spawn(untilAborted);
  await expect(group.join()).resolves.toBeUndefined();
});

test("a full channel holds its sender back, and gives out its items before its error", async () => {
  const channel = new Channel(1);
  await channel.send(1, never());
  expect(await channel.send(2, never(), 1)).toBe(false);
  const sending = channel.send(3, never()).then(() => channel.close(new Error("over")));
  const read = [];
  await expect(async () => {
    for await (const item of channel.read(never())) read.push(item);
  }).rejects.toThrow("over");
  await sending;
  expect(read).toEqual([1, 3]);
});

test("an abort ends the reading of a source that never answers", async () => {
  const controller = new AbortController();
  const next = abortable(new Channel().read(never()), controller.signal).next();
  controller.abort();
  expect((await next).done).toBe(true);
});

test("serial actions run in order, also after one has failed", async () => {
  const serial = new SerialQueue();
  const order = [];
  const failing = serial.run(async () => {
    await pause(1, never());
    order.push(1);
    throw new Error("failed");
  });
  await serial.run(async () => order.push(2));
  await expect(failing).rejects.toThrow("failed");
  expect(order).toEqual([1, 2]);
});
