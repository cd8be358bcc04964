import { Code } from "@connectrpc/connect";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { signToken } from "@weir/secrets";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { numbered, numbersOf, rawStep, StoryRig } from "#launcher";

let rig;
beforeAll(async () => {
  rig = await StoryRig.start();
});
afterAll(() => rig.stop());

const story = {
  steps: [{ name: "a" }, { name: "b" }],
  streaming: { delivery: { semantics: "at_least_once" } },
};

function connect(run, step, options) {
  const raw = rawStep(rig.gateway, run, step, options);
  onTestFinished(raw.cut);
  return raw;
}

test.each(["grpc", "connect"])(
  "Data and Control carry packets, acks and receipts over %s",
  async (protocol) => {
    const run = await rig.run(story);
    const [a, b] = ["a", "b"].map((step) => connect(run, step, { protocol }));
    for (const message of numbered(1, 3)) a.data.requests.push(message);
    await expect.poll(() => b.data.responses.map(({ payload }) => payload.n)).toEqual([1, 2, 3]);
    await expect.poll(() => a.control.responses.findLast(({ flow }) => flow)?.flow.ack).toBe(3n);
    expect(b.control.responses[0]).toMatchObject({
      action: ControlAction.CONNECTOR_READY,
      metadata: { "startup.capabilities": "none" },
    });
    expect(b.data.responses[2].envelope).toMatchObject({ streamId: `default/${run}/b`, sequence: 3n });

    for (const sequence of ["1", "2"])
      b.control.requests.push({ customAction: "downstream.delivered", metadata: { sequence } });
    b.control.requests.close();
    expect(await b.control.ended).toBeUndefined();
    b.data.requests.close();
    expect(await b.data.ended).toBeUndefined();
    const again = await rig.listen(run, "b");
    await expect.poll(() => numbersOf(again)).toEqual([3]);
  },
);

test("a producer that sends again what it saw no ack for doubles nothing", async () => {
  const run = await rig.run(story);
  const b = await rig.listen(run, "b");
  for (const [acked, last] of [
    [0, 3],
    [1, 5],
  ]) {
    const a = connect(run, "a", { headers: { "weir-producer": "p1", "weir-producer-acked": String(acked) } });
    for (const message of numbered(acked + 1, last)) a.data.requests.push(message);
    a.data.requests.close();
    expect(await a.data.ended).toBeUndefined();
  }
  await expect.poll(() => numbersOf(b).at(-1)).toBe(5);
  expect(numbersOf(b)).toEqual([1, 2, 3, 4, 5]);
});

test("a call without a token of this server is refused", async () => {
  const run = await rig.run(story);
  const foreign = await signToken(
    { signingKeys: ["another deployment's key, long enough"] },
    { scope: "admin" },
  );
  for (const authorization of [undefined, "Bearer nonsense", `Bearer ${foreign}`, rig.gateway.token]) {
    const { data, control } = connect(run, "a", { headers: { authorization } });
    expect([(await data.ended).code, (await control.ended).code]).toEqual([
      Code.Unauthenticated,
      Code.Unauthenticated,
    ]);
  }
});

test.each([
  [{ "current-step-id": undefined }, Code.InvalidArgument, "the header current-step-id is missing"],
  [{ "current-step-id": "c" }, Code.NotFound, 'has no step "c"'],
  [{ "storyrun-name": "a.*.>" }, Code.NotFound, 'there is no run "a.*.>"'],
  [{ "bubu-transport-protocol": "2.0.0" }, Code.FailedPrecondition, "this server speaks 1.0.0"],
])("headers %j are refused with their cause", async (headers, code, cause) => {
  const { data } = connect(await rig.run(story), "a", { headers });
  expect(await data.ended).toMatchObject({ code, rawMessage: expect.stringContaining(cause) });
});

test("the same port answers HTTP/1.1: health without a token, calls with one", async () => {
  const { url, token } = rig.gateway;
  for (const path of ["healthz", "readyz", "metrics"])
    expect((await fetch(`${url}/${path}`)).status).toBe(200);
  const body = JSON.stringify({ story: await rig.apply(story), name: { name: "by-fetch" } });
  const start = (headers) =>
    fetch(`${url}/weir.v1.StoryRunService/StartStoryRun`, {
      method: "POST",
      body,
      headers: { "content-type": "application/json", ...headers },
    });
  expect((await start({})).status).toBe(401);
  expect(await (await start({ authorization: `Bearer ${token}` })).json()).toMatchObject({
    run: { name: { namespace: "default", name: "by-fetch" }, phase: "STORY_RUN_PHASE_PENDING" },
  });
});

test("/readyz follows the broker", async () => {
  const status = async () => (await fetch(`${rig.gateway.url}/readyz`)).status;
  await rig.server.kill();
  await expect.poll(status).toBe(503);
  await rig.server.restart();
  await expect.poll(status).toBe(200);
});

test("a packet whose receipt is overtaken is sent again, and kept until it is answered", async () => {
  const run = await rig.run(story);
  await rig.send(run, "a", numbered(1, 4));
  const b = connect(run, "b");
  const receipt = (sequence) =>
    b.control.requests.push({ customAction: "downstream.delivered", metadata: { sequence } });
  const sequences = () => b.data.responses.map(({ envelope }) => Number(envelope.sequence));
  await expect.poll(sequences).toEqual([1, 2, 3, 4]);
  for (const sequence of ["2", "4"]) receipt(sequence);
  await expect.poll(() => sequences().slice(4, 6)).toEqual([1, 3]);
  receipt("1");
  await expect.poll(() => rig.metric("bobravoz_hub_replay_last_ack", { storyrun: run, step: "b" })).toBe(2);
  await b.cut();
  const again = await rig.listen(run, "b");
  await expect.poll(() => numbersOf(again)).toEqual([3, 4]);
});

test("JSON too deep for a Struct is refused by the SDK, and by the gateway when it hides in an envelope", async () => {
  const run = await rig.run(story);
  const deep = (levels) => `${'{"a":'.repeat(levels)}1${"}".repeat(levels)}`;
  await rig.send(run, "a", [{ payload: JSON.parse(deep(32)) }]);
  await expect(rig.send(run, "a", [{ payload: JSON.parse(deep(60)) }])).rejects.toThrow(
    "nests more than 32 levels deep",
  );
  const { data } = connect(run, "a");
  const payload = Buffer.from(`{"version":"v1","payload":${deep(5_000)}}`);
  data.requests.push({
    frame: { case: "binary", value: { mimeType: "application/vnd.bubu.packet+json", payload } },
  });
  expect((await data.ended).rawMessage).toContain("the envelope nests more than 32 levels deep");
  const b = await rig.listen(run, "b");
  await expect.poll(() => b.messages.map(({ payload }) => JSON.stringify(payload))).toEqual([deep(32)]);
});
