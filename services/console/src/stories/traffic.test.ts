import { create } from "@bufbuild/protobuf";
import { SessionState, StoryRunSchema } from "@weir/proto/weir/v1/story_run";
import { expect, test } from "vitest";
import { edgesOf, figuresOf } from "./traffic.ts";

const sample = (at, routed, target = {}) => ({
  at,
  run: create(StoryRunSchema, {
    steps: [{ id: "mic" }, { id: "vad", sources: ["mic"], routed: { mic: BigInt(routed) }, ...target }],
  }),
});
const label = (now, earlier?) => figuresOf(edgesOf(now, earlier)[0], 1).map(({ text }) => text);

test("an edge has a rate from its second sample on", () => {
  expect(label(sample(0, 10))).toEqual(["10 packets"]);
  expect(label(sample(2000, 110), sample(0, 10))).toEqual(["50/s · 110 packets"]);
});

test("counts that begin again give no negative rate", () => {
  expect(label(sample(1000, 1), sample(0, 500))).toEqual(["0/s · 1 packet"]);
});

test("a backlog is buffered for an absent step and unacknowledged by a connected one", () => {
  expect(label(sample(0, 3, { bufferedMessages: 3n }))).toContain("3 buffered");
  const connected = { bufferedMessages: 3n, session: SessionState.CONNECTED };
  expect(label(sample(0, 3, connected))).toContain("3 unacknowledged");
});

test("drops are summed and named by their commonest reason", () => {
  const drops = [
    { reason: "expired", count: 1n },
    { reason: "buffer_full", count: 4n },
  ];
  expect(label(sample(0, 0, { drops })).slice(1)).toEqual(["5 dropped", "(buffer full, …)"]);
});
