import { isDeepStrictEqual } from "node:util";
import { Code, ConnectError } from "@connectrpc/connect";
import { buckets, getRaw, keyOf, listRaw, Records, type Stored } from "@weir/broker";
import {
  type StartStoryRunRequest,
  type StoryRun,
  type StoryRunName,
  StoryRunPhase,
  StoryRunSchema,
} from "@weir/proto/weir/v1/story_run";
import { StoryRunRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { SerialQueue } from "@weir/tasks";
import type { ShardContext } from "../hub.ts";
import { reportUnreadable } from "../observe/report-unreadable.ts";
import { decodeEndedRun, decodeRunRecord, unreadableRun } from "./record/decode-record.ts";
import { newRecord, parseInputs } from "./record/new-record.ts";
import { describeRun, phaseName } from "./status/describe-run.ts";
import { StoryRunController } from "./story-run-controller.ts";
import { planOf, type StoryRunRecords, StoryRunState } from "./story-run-state.ts";

/**
 * Starts and finds the Story runs of one shard. A run is unloaded (only its record has been read), live (it has a
 * StoryRunController), unreadable, or ended (its summary is in a bucket that forgets it after a day).
 * The summary is stored before the run's record is removed, so a run can always be found in one or the other.
 * After a restart it lists the records first, and then loads the runs one by one. A run that is asked for loads at
 * once.
 */
export class StoryRunRegistry {
  readonly #context: ShardContext;
  readonly #records: StoryRunRecords;
  readonly #ended: Records<typeof StoryRunSchema>;
  readonly #byKey = new Map<string, StoryRunController>();
  readonly #byUid = new Map<string, StoryRunController>();
  readonly #unloaded = new Map<string, { stored: Stored<Uint8Array>; loading?: Promise<void> }>();
  /** Runs whose record cannot be read. They count as failed, and what they have stored is left for a hub that can read it. */
  readonly #unreadable = new Map<string, StoryRun>();
  readonly #starts = new SerialQueue();

  constructor(context: ShardContext) {
    this.#context = context;
    this.#records = new Records(context.broker, buckets.storyRuns, StoryRunRecordSchema);
    this.#ended = new Records(context.broker, buckets.endedRuns, StoryRunSchema);
  }

  /** Learns which runs there are. It must finish before anything else is asked. */
  async list(signal: AbortSignal): Promise<void> {
    const { broker, shard } = this.#context;
    for await (const stored of listRaw(broker, buckets.storyRuns, `${shard}.>`, signal))
      this.#unloaded.set(stored.key, { stored });
  }

  /** Loads the runs that nobody has asked for, since they too have deadlines. */
  async loadAll(): Promise<void> {
    for (const key of this.#unloaded.keys()) await this.#ensureLoaded(key);
  }

  /** A run that is loaded. */
  byUid(uid: string): StoryRunController | undefined {
    return this.#byUid.get(uid);
  }

  /** Undefined if the run is gone. Throws if it is live and not here, which means that another hub owns the shard. */
  async loadByUid(name: StoryRunName | undefined, uid: string): Promise<StoryRunController | undefined> {
    const key = this.#keyOf(name);
    await this.#ensureLoaded(key);
    if (this.#byUid.has(uid) || this.#unreadable.has(key)) return this.#byUid.get(uid);
    const stored = await this.#records.get(key);
    if (stored?.value.uid === uid) throw new Error(`another hub has started run "${name?.name}"`);
    return undefined;
  }

  /** The live run of that name, or how it ended. */
  async find(name: StoryRunName | undefined): Promise<StoryRunController | StoryRun> {
    const found = await this.#lookUp(this.#keyOf(name));
    if (found) return found;
    throw new ConnectError(
      `there is no run "${name?.name}" in namespace "${name?.namespace}". Start it first with \`weir run\`.`,
      Code.NotFound,
    );
  }

  start(request: StartStoryRunRequest): Promise<StoryRunState> {
    return this.#starts.run(async () => {
      const key = this.#keyOf(request.name);
      const existing = await this.#lookUp(key);
      if (existing) return sameRun(existing, request);
      const { record, plan } = await newRecord(this.#context.broker, request, this.#context.tasks.signal);
      const run = new StoryRunState(this.#context, this.#records, { key, value: record, revision: 0 }, plan);
      await run.create();
      this.#serve(new StoryRunController(run));
      return run;
    });
  }

  async #lookUp(key: string): Promise<StoryRunController | StoryRun | undefined> {
    await this.#ensureLoaded(key);
    const found = this.#byKey.get(key) ?? this.#unreadable.get(key) ?? (await this.#endedRun(key));
    if (found) return found;
    const stored = await getRaw(this.#context.broker, buckets.storyRuns, key);
    // A stored run that is not here was started by another hub, which now owns the shard. The caller would take "no
    // such run" as final, so it gets an error that it retries.
    if (stored && !this.#byKey.has(key))
      throw new ConnectError("the run is moving between hubs", Code.Unavailable);
    return this.#byKey.get(key);
  }

  async #endedRun(key: string): Promise<StoryRun | undefined> {
    const stored = await getRaw(this.#context.broker, buckets.endedRuns, key);
    try {
      return stored && decodeEndedRun(stored);
    } catch (error) {
      return this.#asFailed(key, error);
    }
  }

  #ensureLoaded(key: string): Promise<void> | undefined {
    const entry = this.#unloaded.get(key);
    if (!entry) return undefined;
    entry.loading ??= this.#load(entry.stored).then(
      () => void this.#unloaded.delete(key),
      (error: unknown) => {
        this.#context.tasks.fail(error);
        throw error;
      },
    );
    return entry.loading;
  }

  async #load(stored: Stored<Uint8Array>): Promise<void> {
    const { signal } = this.#context.tasks;
    signal.throwIfAborted();
    const controller = this.#read(stored);
    if (!controller) return;
    // A hub that was frozen while it started a run may store its first record long after another hub has ended that
    // run. Such a record is removed, or the run would come back to life.
    if (controller.run.record.phase === StoryRunPhase.PENDING && (await this.#endedRun(stored.key))?.uid) {
      await controller.router.erase();
      return controller.run.erase();
    }
    await controller.load(signal);
    signal.throwIfAborted();
    this.#serve(controller);
  }

  #read(stored: Stored<Uint8Array>): StoryRunController | undefined {
    try {
      const value = decodeRunRecord(stored);
      return new StoryRunController(
        new StoryRunState(this.#context, this.#records, { ...stored, value }, planOf(value)),
      );
    } catch (error) {
      this.#unreadable.set(stored.key, this.#asFailed(stored.key, error));
      return undefined;
    }
  }

  #asFailed(key: string, error: unknown): StoryRun {
    const run = unreadableRun(key, error);
    reportUnreadable(this.#context, "run", { namespace: run.name?.namespace, run: run.name?.name }, error);
    return run;
  }

  #serve(controller: StoryRunController): void {
    const { run } = controller;
    this.#byKey.set(run.key, controller);
    this.#byUid.set(run.record.uid, controller);
    this.#context.measuredRuns.add(run);
    this.#context.tasks.spawn(async (signal) => {
      try {
        if (!(await controller.serve(signal))) return;
        await this.#ended.put(run.key, describeRun(run));
        await run.erase();
        this.#byKey.delete(run.key);
        this.#byUid.delete(run.record.uid);
      } finally {
        this.#context.measuredRuns.delete(run);
      }
    });
  }

  #keyOf(name: StoryRunName | undefined): string {
    return keyOf(this.#context.shard, name?.namespace ?? "", name?.name ?? "");
  }
}

function sameRun(
  existing: StoryRunController | StoryRun,
  { name, story, inputsJson }: StartStoryRunRequest,
): StoryRunState {
  const taken = (how: string): ConnectError =>
    new ConnectError(`run "${name?.name}" ${how}. Choose another name.`, Code.AlreadyExists);
  if (!(existing instanceof StoryRunController)) throw taken(`has ended as ${phaseName(existing.phase)}`);
  const { run } = existing;
  if (run.ended) throw taken(`has ended as ${phaseName(run.record.phase)}`);
  if (run.record.story !== story) throw taken(`exists already, for Story "${run.record.story}"`);
  if (!isDeepStrictEqual(run.plan.inputs, parseInputs(inputsJson)))
    throw taken("exists already, with other inputs");
  return run;
}
