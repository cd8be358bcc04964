import { SessionState } from "@weir/proto/weir/v1/story_run";
import { expect, test } from "vitest";
import { diagnose } from "./diagnose.ts";

const step = {
  type: "engram",
  session: SessionState.CONNECTED,
  sources: [],
  needs: [],
  producers: [],
  held: false,
  holdsProducers: false,
  bufferedMessages: 0n,
  oldestMs: 0,
  sent: 0n,
  routed: {},
  filtered: 0n,
  drops: [],
};

/** A healthy run in which mic feeds vad, with these changes. */
function diagnosed({ mic = {}, vad = {}, ...run }) {
  const fed = { sources: ["mic"], needs: ["mic"], producers: ["mic"], routed: { mic: 5n } };
  const steps = [
    { ...step, id: "mic", sent: 5n, ...mic },
    { ...step, id: "vad", ...fed, ...vad },
  ];
  const facts = {
    name: "call-1",
    story: "line",
    cancelRequested: false,
    waitingFor: [],
    countsRestarted: false,
  };
  return diagnose({ ...facts, steps, ...run });
}

const onReady = '{{ eq packet.type "storyrun.ready" }}';

test.each([
  ["a healthy run", {}, []],
  ["a receipt that is only on its way", { vad: { bufferedMessages: 3n, oldestMs: 300 } }, []],
  ["an if that lets some through", { vad: { filtered: 9n, condition: "{{ packet.loud }}" } }, []],
  ["an if that wants only a hook", { vad: { filtered: 9n, routed: {}, condition: onReady } }, []],
  [
    "a step that never connected",
    { vad: { session: SessionState.UNSPECIFIED }, waitingFor: ["vad"] },
    [/"vad" has never connected.*run: "call-1", step: "vad"/, /storyrun.ready waits for "vad"/],
  ],
  [
    "a source that waits for storyrun.ready",
    { mic: { sent: 0n, condition: onReady }, waitingFor: ["vad"] },
    [/cannot start "mic"/],
  ],
  ["a join that has just opened", { vad: { joining: 1n, join: { oldestMs: 300, lacking: ["cam"] } } }, []],
  [
    "a join that waits",
    { vad: { joining: 3n, join: { oldestMs: 8_000, lacking: ["cam"] } } },
    [/"vad" has 3 packets waiting in a join, the oldest for 8 s, for a packet from "cam"/],
  ],
  ["a lost step", { vad: { session: SessionState.LOST, bufferedMessages: 1n } }, [/lost its .* 1 packet w/]],
  [
    "a held step",
    { vad: { held: true, bufferedMessages: 5n, oldestMs: 9_000 }, waitingFor: ["tts"] },
    [/waits for "tts"/, /"vad" is held by waitFor.*Connect "tts"/],
  ],
  [
    "a silent source",
    { mic: { sent: 0n }, vad: { routed: {} } },
    [/"mic" is connected but has sent nothing,/],
  ],
  [
    "counts that began again",
    { mic: { sent: 0n }, countsRestarted: true },
    [/nothing since the hub restarted/],
  ],
  [
    "an if that filtered everything",
    { vad: { routed: {}, filtered: 5n, condition: "{{ packet.loud }}" } },
    [/5 packets.*packet.loud.*weir tail call-1 vad/],
  ],
  [
    "a failing template",
    { vad: { drops: [{ reason: "template_error", count: 2n, cause: "no\nsuch" }] } },
    [/lost 2 packets because a template failed \(no such\)/],
  ],
  [
    "a full buffer without receipts",
    { vad: { holdsProducers: true, bufferedMessages: 1000n, oldestMs: 7_500 } },
    [/no receipt for 1000 packets.* 7 s ago.*done\(\)/, /holds back "mic"/],
  ],
  [
    "a step that nothing feeds",
    { vad: { sources: [], producers: [], routed: {} } },
    [/Nothing feeds step "vad"/],
  ],
  ["a cancelled run", { cancelRequested: true }, [/being cancelled/]],
  [
    "an ended run",
    { ended: { phase: "Failed", reason: "no engram connected" }, vad: { session: SessionState.UNSPECIFIED } },
    [/ended as Failed \(no engram connected\).*weir run line/, /"vad" never connected/],
  ],
])("the diagnosis of %s says what is wrong and no more", (_, changes, sentences) => {
  expect(diagnosed(changes)).toEqual(sentences.map((pattern) => expect.stringMatching(pattern)));
});
