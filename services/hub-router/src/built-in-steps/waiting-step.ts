import { Code, ConnectError } from "@connectrpc/connect";
import { call, shardOf } from "@weir/broker";
import { isJsonObject, parseDuration } from "@weir/documents";
import { isCut } from "@weir/packet-log";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { backoffDelay, messageOf, pause } from "@weir/tasks";
import type { JsonObject } from "@weir/template";
import type { PacketRouter } from "../routing/packet-router.ts";
import { PacketView } from "../routing/packet-view.ts";
import { runtimeOf } from "../routing/routing-outcome.ts";
import type { PlannedStep } from "../routing/routing-plan.ts";
import { type PacketInTransit, scopeOf } from "../routing/select-targets.ts";
import type { StoryRunState } from "../run/story-run-state.ts";
import { type BuiltInHandler, dropOnPermanentError } from "./serve-built-in.ts";

/** The wait between two looks at a child run is a tenth of the time waited so far, within these bounds. */
const POLL_CHILD_MS = { least: 500, most: 30_000 };
/** Leaves room in a run's name for a step id and an ordinal. */
const PARENT_NAME_LENGTH = 160;

/** A sleep or executeStory step: it does its work on a packet, and then sends the packet on down the list. */
export function waitingStep(run: StoryRunState, router: PacketRouter): BuiltInHandler {
  return async (step, delivery, _, signal) => {
    const { packet, path, ordinal } = delivery;
    const [sender, ...passed] = path.flatMap((id) => run.plan.steps.get(id) ?? []);
    if (!sender) return;
    const before: PacketInTransit = {
      view: new PacketView(packet),
      sender,
      passed: passed.filter((each) => each !== step),
      after: step,
    };
    const work = async (): Promise<void> => {
      const runtime = runtimeOf(step, scopeOf(run.plan, before));
      if (step.step.type === "sleep") await pause(sleepMs({ ...step.config, ...runtime }), signal);
      else await runChild(run, step, ordinal, runtime, signal);
    };
    const done = passed.includes(step) && (await dropOnPermanentError(run, step, work));
    if (signal.aborted || isCut(delivery, run.inboxOf(step).cursor.cuts)) return;
    router.route(
      { step: step.id, producer: "hub", number: ordinal },
      done ? { ...before, passed } : before,
      Date.now(),
    );
    await router.flush();
    await router.saveJoins();
  };
}

/** Throws INVALID_ARGUMENT if the settings give no duration. */
export function sleepMs(config: JsonObject): number {
  try {
    return parseDuration(String(config.duration ?? config.for));
  } catch (error) {
    throw new ConnectError(`a sleep step cannot wait: ${messageOf(error)}`, Code.InvalidArgument);
  }
}

/** The child's name comes from the packet's ordinal, so a second try finds the run that the first started. */
async function runChild(
  run: StoryRunState,
  step: PlannedStep,
  ordinal: bigint,
  runtime: JsonObject | undefined,
  signal: AbortSignal,
): Promise<void> {
  const { storyRef, with: inputs, waitForCompletion, endWithParent } = step.config ?? {};
  const reference = isJsonObject(storyRef) ? storyRef : {};
  const name = {
    namespace: String(reference.namespace ?? run.name.namespace),
    name: `${run.name.name.slice(0, PARENT_NAME_LENGTH)}-${step.id}-${run.record.uid.slice(-6)}-${ordinal}`,
  };
  const { broker } = run.context;
  const options = { shard: shardOf(name.namespace, name.name), signal, deadlineMs: Number.POSITIVE_INFINITY };
  const { startStoryRun, getStoryRun } = StoryRunService.method;
  const inputsJson = JSON.stringify({ ...(isJsonObject(inputs) ? inputs : {}), ...runtime });
  const parent = endWithParent === true ? { name: run.name, uid: run.record.uid } : undefined;
  for (let tries = 0; ; tries++) {
    const request = { name, story: String(reference.name), inputsJson, parent };
    const refusal = await call(broker, startStoryRun, request, options).then(
      () => undefined,
      ConnectError.from,
    );
    if (!refusal || refusal.code === Code.AlreadyExists) break;
    // The child's Story cannot be opened. The packet waits until that is applied again, or the secrets are back.
    if (refusal.code !== Code.FailedPrecondition) throw refusal;
    if (tries === 0)
      run.log.warn({ step: step.id, cause: refusal.rawMessage }, "a child run cannot start yet");
    await pause(backoffDelay(tries, { baseMs: POLL_CHILD_MS.least, maxMs: POLL_CHILD_MS.most }), signal);
  }
  const began = performance.now();
  while (waitForCompletion === true && !(await call(broker, getStoryRun, { name }, options)).run?.endTime) {
    const { least, most } = POLL_CHILD_MS;
    await pause(Math.min(Math.max((performance.now() - began) / 10, least), most), signal);
  }
}
