import { distinctBy, durationSchema } from "@weir/documents";
import { z } from "zod";
import type { Settings } from "./settings.ts";

/** Upstream's code says 100, but the configuration that it ships, and so every real Story, has 1000. */
const BUFFER_MESSAGES = 1000;
const BUFFER_BYTES = 10 * 2 ** 20;
/** Upstream lowers a larger `maxDownstreams` to this, and does not refuse it. */
const DOWNSTREAMS_CAP = 64;
/** A buffer lives in the broker's memory unless it is durable. These hold half an hour of 20 ms audio frames. */
const MAX_BUFFER_MESSAGES = 100_000;
const MAX_BUFFER_BYTES = 256 * 2 ** 20;
/** Open joins live in the hub's memory, and each snapshot writes all of them. */
const MAX_OPEN_JOINS = 100_000;
/** The hub goes through these lists for every packet. */
const MAX_LIST_ITEMS = 256;
const DEFAULT_LANES = ["audio", "video", "binary", "payload"] as const;

const count = z.int().min(0);
const positive = z.int().min(1);
const percent = count.max(100);
/** In a limit, 0 means the same as leaving it out. */
const limit = count.transform((value) => value || undefined).optional();

function limitOr(
  fallback: number,
  schema: z.ZodType<number, number> = count,
): z.ZodType<number, number | undefined> {
  return schema.transform((value) => value || fallback).default(fallback);
}

/** A `streaming` block, where an unknown key is a mistake. */
export const streamingSchema: z.ZodType<Settings> = settingsSchema("refuse");

/** `settings` and `defaultSettings`, which may hold a driver's own keys beside the streaming ones. */
export const freeSettingsSchema: z.ZodType<Settings> = settingsSchema("ignore");

function settingsSchema(unknownKeys: "refuse" | "ignore"): z.ZodType<Settings> {
  const fields = <Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape> =>
    unknownKeys === "refuse" ? z.strictObject(shape) : z.object(shape);
  // An absent group is read as an empty one, so that the defaults of its fields apply.
  const group = <Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> => {
    const schema: z.ZodType<z.output<z.ZodObject<Shape>>> = fields(shape);
    return schema.prefault({});
  };

  const rule = fields({
    name: z.string().optional(),
    when: z.string().optional(),
    action: z.enum(["allow", "deny"]).default("allow"),
    target: group({ steps: z.array(z.string()).default(() => []) }),
  });
  const lane = fields({
    name: z.string().min(1),
    kind: z.enum([...DEFAULT_LANES, "control"]),
    direction: z.enum(["publish", "subscribe", "bidirectional"]).default("bidirectional"),
    description: z.string().optional(),
    maxMessages: limit,
    maxBytes: limit,
  });

  return group({
    backpressure: group({
      buffer: group({
        maxMessages: limitOr(BUFFER_MESSAGES, count.max(MAX_BUFFER_MESSAGES)),
        maxBytes: limitOr(BUFFER_BYTES, count.max(MAX_BUFFER_BYTES)),
        maxAgeSeconds: count.default(0),
        dropPolicy: z.enum(["drop_newest", "drop_oldest"]).optional(),
      }),
    }),
    flowControl: group({
      mode: z.enum(["credits", "window", "none"]).default("credits"),
      initialCredits: group({ messages: count.default(0), bytes: count.default(0) }),
      ackEvery: group({
        messages: limitOr(10),
        bytes: limit,
        maxDelay: durationSchema.default(250),
      }).transform(({ maxDelay, ...rest }) => ({ ...rest, maxDelayMs: maxDelay })),
      pauseThreshold: group({ bufferPct: limitOr(90, percent) }),
      resumeThreshold: group({ bufferPct: percent.default(50) }),
    }),
    delivery: group({
      ordering: z.enum(["none", "per_stream", "per_partition"]).default("none"),
      semantics: z.enum(["best_effort", "at_least_once"]).default("best_effort"),
      replay: group({
        mode: z.enum(["none", "memory", "durable"]).default("none"),
        retentionSeconds: limit,
        checkpointInterval: durationSchema.default(1000),
      }).transform(({ checkpointInterval, ...rest }) => ({
        ...rest,
        checkpointIntervalMs: checkpointInterval,
      })),
    }),
    routing: group({
      mode: z.enum(["auto", "hub", "p2p"]).default("auto"),
      fanOut: z.enum(["sequential", "parallel"]).default("sequential"),
      maxDownstreams: positive.transform((value) => Math.min(value, DOWNSTREAMS_CAP)).default(32),
      rules: z
        .array(rule)
        .max(MAX_LIST_ITEMS)
        .default(() => []),
    }),
    lanes: z
      .array(lane)
      .superRefine(distinctBy("name"))
      .superRefine(distinctBy("kind"))
      .default(() => []),
    fanIn: group({
      mode: z.enum(["all", "any", "quorum"]).default("all"),
      quorum: positive.optional(),
      timeoutSeconds: count.default(120),
      maxEntries: positive.max(MAX_OPEN_JOINS).default(1000),
    }),
    partitioning: group({
      mode: z.enum(["none", "preserve", "hash"]).default("none"),
      key: z.string().optional(),
      partitions: positive.optional(),
      sticky: z.boolean().default(false),
    }),
    lifecycle: group({
      strategy: z.enum(["rolling", "drain_cutover", "blue_green"]).optional(),
      drainTimeoutSeconds: count.optional(),
      maxInFlight: limit,
    }),
    observability: group({
      metrics: group({ enabled: z.boolean().default(true) }),
      tracing: group({
        enabled: z.boolean().default(true),
        sampleRate: percent.optional(),
        samplePolicy: z.enum(["rate", "random", "always", "never"]).optional(),
      }),
      watermark: group({ enabled: z.boolean().default(false), timestampSource: z.string().optional() }),
    }),
    recording: group({
      mode: z.enum(["off", "metadata", "payload"]).default("off"),
      sampleRate: percent.default(100),
      retentionSeconds: limit,
      redactFields: z
        .array(z.string())
        .max(MAX_LIST_ITEMS)
        .default(() => []),
    }),
  }).transform(derive);
}

/** The defaults and rules that depend on another setting. */
function derive(stated: Settings): Settings {
  const { backpressure, flowControl, delivery, lanes } = stated;
  const pause = flowControl.pauseThreshold.bufferPct;
  const resume = flowControl.resumeThreshold.bufferPct;
  const semantics = delivery.replay.mode === "none" ? delivery.semantics : "at_least_once";
  return {
    ...stated,
    flowControl: {
      ...flowControl,
      initialCredits: {
        messages: flowControl.initialCredits.messages || backpressure.buffer.maxMessages,
        bytes: flowControl.initialCredits.bytes || backpressure.buffer.maxBytes,
      },
      resumeThreshold: { bufferPct: resume === 0 || resume > pause ? Math.floor(pause / 2) : resume },
    },
    delivery: {
      ...delivery,
      semantics,
      ordering:
        semantics === "at_least_once" && delivery.ordering === "none" ? "per_stream" : delivery.ordering,
    },
    lanes:
      lanes.length > 0
        ? lanes
        : DEFAULT_LANES.map((kind) => ({ name: kind, kind, direction: "bidirectional" })),
  };
}
