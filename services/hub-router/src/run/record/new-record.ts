import { create, type JsonValue, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import { nuid } from "@nats-io/transport-node";
import {
  type Broker,
  checkSignal,
  type DefinitionName,
  Definitions,
  UnreadableDefinitionError,
} from "@weir/broker";
import { isJsonObject, suggest } from "@weir/documents";
import { longIntegerIn, longIntegerProblem, parseExactly } from "@weir/documents/long-integers";
import { nestingProblem } from "@weir/packet";
import { type StartStoryRunRequest, StoryRunPhase } from "@weir/proto/weir/v1/story_run";
import { type StoryRunRecord, StoryRunRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { inputsProblem, parseStory, type Story } from "@weir/story";
import { messageOf } from "@weir/tasks";
import type { Json, JsonObject } from "@weir/template";
import { signalAddress } from "../../built-in-steps/signal-step.ts";
import { sleepMs } from "../../built-in-steps/waiting-step.ts";
import type { RoutingPlan } from "../../routing/routing-plan.ts";
import { planOf } from "../story-run-state.ts";

/** Kept free in a new record, for the sessions and hooks of a hundred steps. */
const ROOM_TO_GROW = 64 * 1024;

const STARTED = "storyrun.started";

/** A run's name goes into headers and into `<namespace>/<run>/<step>`, so it keeps to what is safe there. */
const RUN_NAME = /^[A-Za-z0-9][\w.:@+=-]{0,252}$/;

/** Checks a request to start a run, and makes its record, with a copy of the definitions as they are now. */
export async function newRecord(
  broker: Broker,
  { name: runName, story: storyName, inputsJson, parent }: StartStoryRunRequest,
  signal: AbortSignal,
): Promise<{ record: StoryRunRecord; plan: RoutingPlan }> {
  const { namespace = "", name = "" } = runName ?? {};
  if (!RUN_NAME.test(name)) {
    throw invalid(
      `run name ${JSON.stringify(name)} must be 1 to 253 letters, digits or any of _.:@+=- and start with a letter or digit`,
    );
  }
  const definitions = new Definitions(broker);
  const story = await findStory(definitions, namespace, storyName, signal);
  const inputs = parseInputs(inputsJson);
  const problem = nestingProblem("the run's input", inputs) ?? inputsProblem(story, inputs);
  if (problem) throw invalid(problem);
  const references = [...new Set(story.transports.map(({ transportRef }) => transportRef))];
  const transports = await Promise.all(
    references.map((each) => open(definitions, { kind: "Transport", name: each })),
  );
  const startTime = timestampNow();
  const record = create(StoryRunRecordSchema, {
    uid: nuid.next(),
    name: { namespace, name },
    story: story.name,
    storyJson: JSON.stringify(withoutHooks(story)),
    transportsJson: transports.filter(Boolean).map((source) => JSON.stringify(source)),
    inputsJson: JSON.stringify(inputs),
    phase: StoryRunPhase.PENDING,
    startTime,
    parent,
    // It costs each run a write, so it is raised only for a Story that has a hook for it.
    pendingEvents: story.hooks.some(({ on }) => on.includes(STARTED))
      ? [{ type: STARTED, time: startTime }]
      : [],
  });
  const bytes = toBinary(StoryRunRecordSchema, record).length;
  const most = broker.maxBodyBytes - ROOM_TO_GROW;
  if (bytes > most)
    throw invalid(`the Story, its Transports and the inputs take ${bytes} bytes; the most is ${most}`);
  return { record, plan: checkedPlan(broker, record) };
}

export function parseInputs(json: string): JsonObject {
  let inputs: Json;
  try {
    inputs = parseExactly(json || "{}");
  } catch (error) {
    throw invalid(`the inputs are not JSON: ${messageOf(error)}`);
  }
  const found = longIntegerIn(inputs);
  if (found) throw invalid(longIntegerProblem(found, "inputs"));
  if (isJsonObject(inputs)) return inputs;
  throw invalid(`the inputs must be a JSON object, such as {"language": "en"}`);
}

function open(definitions: Definitions, name: DefinitionName): Promise<JsonValue | undefined> {
  return definitions.get(name).catch((error: unknown) => {
    throw error instanceof UnreadableDefinitionError ? error.refusal : error;
  });
}

async function findStory(
  definitions: Definitions,
  namespace: string,
  name: string,
  signal: AbortSignal,
): Promise<Story> {
  const source = name && name.length <= 253 && (await open(definitions, { kind: "Story", namespace, name }));
  if (source) return parseStory(source);
  const stories = await definitions.storyNames(signal);
  const elsewhere = stories.find((story) => story.name === name);
  const here = stories.filter((story) => story.namespace === namespace).map((story) => story.name);
  const advice = elsewhere
    ? `There is one in namespace "${elsewhere.namespace}".`
    : here.length > 0
      ? suggest(name, here)
      : "Store it first with `weir apply`.";
  throw new ConnectError(`there is no Story "${name}" in namespace "${namespace}". ${advice}`, Code.NotFound);
}

/**
 * The Story without its hooks and `env`. They may hold secrets, and a run's record is not sealed. The run does not
 * need them, because the executor reads hooks from the applied Story.
 */
function withoutHooks({ source }: Story): JsonObject {
  const { lifecycle_hooks: _hooks, env: _env, ...spec } = isJsonObject(source.spec) ? source.spec : {};
  // Annotations go too, since kubectl keeps a copy of the whole document in one.
  const { name = "", namespace = "default" } = isJsonObject(source.metadata) ? source.metadata : {};
  return { ...source, metadata: { name, namespace }, spec };
}

function checkedPlan(broker: Broker, record: StoryRunRecord): RoutingPlan {
  const plan = planOf(record);
  for (const step of plan.steps.values()) {
    if (step.step.type === "sleep") sleepMs(step.config ?? {});
    if (step.step.type !== "signal") continue;
    checkSignal(broker, {
      ...signalAddress(step),
      runId: record.name?.name ?? "",
      payload: new Uint8Array(),
    });
  }
  return plan;
}

function invalid(message: string): ConnectError {
  return new ConnectError(message, Code.InvalidArgument);
}
