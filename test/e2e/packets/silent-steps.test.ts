import { fromBinary } from "@bufbuild/protobuf";
import { ANY, subjects } from "@weir/broker";
import { SyncSessionRequestSchema } from "@weir/proto/weir/v1/session";
import { expect, onTestFinished, test } from "vitest";
import { numbersOf, StoryRig } from "#launcher";

test("a silent step stops syncing while the hub pings its gateway, and still gets packets", async () => {
  const rig = await StoryRig.start();
  onTestFinished(() => rig.stop());
  const { nats } = rig.hub.broker;
  let pings = 0;
  let syncs = 0;
  nats.subscribe(subjects.sessionNudge(ANY), { callback: (_, { reply }) => void (reply && pings++) });
  nats.subscribe("weir.call.SessionService.*.SyncSession", {
    callback: (_, { data }) =>
      void (fromBinary(SyncSessionRequestSchema, data).session.step === "b" && syncs++),
  });
  const afterPings = async (count) => {
    const goal = pings + count;
    await expect.poll(() => pings).toBeGreaterThanOrEqual(goal);
  };
  const run = await rig.run({ steps: [{ name: "a" }, { name: "b" }] });
  const a = await rig.listen(run, "a");
  await afterPings(1);
  const b = await rig.listen(run, "b");
  await expect.poll(() => syncs).toBeGreaterThan(0);
  // Two pings take longer than a session would otherwise go without a sync.
  const syncsInTwoPings = async () => {
    await afterPings(1);
    const before = syncs;
    await afterPings(2);
    return syncs - before;
  };
  await expect.poll(syncsInTwoPings).toBe(0);
  await a.send({ payload: { n: 1 } });
  await expect.poll(() => numbersOf(b)).toEqual([1]);
  await Promise.all([a.stop(), b.stop()]);
});
