import { expect, test } from "vitest";
import { mergedSettingsJson, parseStory, parseTransport, settingsFor } from "../index.ts";

function scene(storyLayers = {}, transportLayers = {}) {
  const story = parseStory({
    apiVersion: "bubustack.io/v1alpha1",
    kind: "Story",
    metadata: { name: "call" },
    spec: {
      pattern: "realtime",
      transports: [
        { name: "voice", transportRef: "livekit", ...storyLayers },
        { name: "data", transportRef: "absent" },
      ],
      steps: [
        { name: "mic", id: "in", ref: { name: "mic" } },
        { name: "log", transport: "data", ref: { name: "log" } },
      ],
    },
  });
  const transport = parseTransport({
    apiVersion: "transport.bubustack.io/v1alpha1",
    kind: "Transport",
    metadata: { name: "livekit" },
    spec: { provider: "livekit", driver: "grpc", supportedAudio: [{ name: "opus" }], ...transportLayers },
  });
  return { story, transports: [transport] };
}

function settings(storyLayers, transportLayers, step = 0) {
  const { story, transports } = scene(storyLayers, transportLayers);
  return settingsFor(story, story.steps[step], transports);
}

const buffer = (fields) => ({ backpressure: { buffer: fields } });

test("with nothing set, every group has its defaults, and no drop policy or lane cap", () => {
  expect(settings()).toEqual({
    backpressure: { buffer: { maxMessages: 1000, maxBytes: 10_485_760, maxAgeSeconds: 0 } },
    flowControl: {
      mode: "credits",
      initialCredits: { messages: 1000, bytes: 10_485_760 },
      ackEvery: { messages: 10, maxDelayMs: 250 },
      pauseThreshold: { bufferPct: 90 },
      resumeThreshold: { bufferPct: 50 },
    },
    delivery: {
      ordering: "none",
      semantics: "best_effort",
      replay: { mode: "none", checkpointIntervalMs: 1000 },
    },
    routing: { mode: "auto", fanOut: "sequential", maxDownstreams: 32, rules: [] },
    lanes: ["audio", "video", "binary", "payload"].map((kind) => ({
      name: kind,
      kind,
      direction: "bidirectional",
    })),
    fanIn: { mode: "all", timeoutSeconds: 120, maxEntries: 1000 },
    partitioning: { mode: "none", sticky: false },
    lifecycle: {},
    observability: { metrics: { enabled: true }, tracing: { enabled: true }, watermark: { enabled: false } },
    recording: { mode: "off", sampleRate: 100, redactFields: [] },
  });
});

test("each layer overrides only the fields that it states", () => {
  const merged = settings(
    {
      settings: buffer({ maxAgeSeconds: 3, dropPolicy: "drop_newest" }),
      streaming: buffer({ dropPolicy: "drop_oldest" }),
    },
    {
      defaultSettings: buffer({ maxMessages: 1, maxBytes: 1 }),
      streaming: buffer({ maxBytes: 2, maxAgeSeconds: 2 }),
    },
  );
  expect(merged.backpressure.buffer).toEqual({
    maxMessages: 1,
    maxBytes: 2,
    maxAgeSeconds: 3,
    dropPolicy: "drop_oldest",
  });
});

test("a list replaces the one below it", () => {
  const layer = (field) => ({ streaming: { recording: { redactFields: [field] } } });
  expect(settings(layer("a"), layer("b")).recording.redactFields).toEqual(["a"]);
});

test("a step on a transport whose Transport is unknown gets the defaults", () => {
  expect(settings({ streaming: buffer({ maxMessages: 5 }) }, {}, 1)).toEqual(settings());
});

test("replay forces at_least_once, which lifts only an ordering of none", () => {
  const delivery = (fields) => settings({ streaming: { delivery: fields } }).delivery;
  expect(delivery({ replay: { mode: "memory" } })).toMatchObject({
    semantics: "at_least_once",
    ordering: "per_stream",
  });
  expect(delivery({ semantics: "at_least_once", ordering: "per_partition" }).ordering).toBe("per_partition");
});

test("credits follow the buffer, resume stays below pause, and downstreams are capped", () => {
  const streaming = {
    ...buffer({ maxMessages: 20, maxBytes: 0 }),
    flowControl: { pauseThreshold: { bufferPct: 40 } },
    routing: { maxDownstreams: 100 },
  };
  expect(settings({ streaming })).toMatchObject({
    flowControl: { initialCredits: { messages: 20, bytes: 10_485_760 }, resumeThreshold: { bufferPct: 20 } },
    routing: { maxDownstreams: 64 },
  });
});

test("a rule's targets are given as step ids", () => {
  const { routing } = settings({ streaming: { routing: { rules: [{ target: { steps: "mic" } }] } } });
  expect(routing.rules).toEqual([{ action: "allow", target: { steps: ["in"] } }]);
});

test("the raw merge keeps a driver's own keys and adds no defaults", () => {
  const { story, transports } = scene(
    { settings: { room: { name: "a" } } },
    { defaultSettings: { room: { size: 2 } } },
  );
  expect(mergedSettingsJson(story, story.steps[0], transports)).toEqual({ room: { name: "a", size: 2 } });
});
