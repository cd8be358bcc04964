import { isDeepStrictEqual } from "node:util";
import { Code, ConnectError } from "@connectrpc/connect";
import { buckets, keyOf, Records, type Stored } from "@weir/broker";
import {
  type StartStoryRunRequest,
  type StoryRun,
  type StoryRunName,
  StoryRunSchema,
} from "@weir/proto/weir/v1/story_run";
import { type StoryRunRecord, StoryRunRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { Serial } from "@weir/tasks";
import type { ShardContext } from "./hub.ts";
import { describeRun, phaseName } from "./run/describe.ts";
import { LiveRun } from "./run/live-run.ts";
import { newRecord, parseInputs } from "./run/new-record.ts";
import { planOf, Run, type RunRecords } from "./run/run.ts";

/** The runs of one shard: the live ones in memory, the ended ones in a bucket that forgets them after a day. */
export class ShardRuns {
  readonly #context: ShardContext;
  readonly #records: RunRecords;
  readonly #ended: Records<typeof StoryRunSchema>;
  readonly #byKey = new Map<string, LiveRun>();
  readonly #byUid = new Map<string, LiveRun>();
  readonly #starts = new Serial();

  constructor(context: ShardContext) {
    this.#context = context;
    this.#records = new Records(context.broker, buckets.storyRuns, StoryRunRecordSchema);
    this.#ended = new Records(context.broker, buckets.endedRuns, StoryRunSchema);
  }

  async load(signal: AbortSignal): Promise<void> {
    const latest = new Map<string, Stored<StoryRunRecord>>();
    for await (const stored of this.#records.list(`${this.#context.shard}.>`, signal))
      latest.set(stored.key, stored);
    for (const stored of latest.values()) {
      const live = new LiveRun(new Run(this.#context, this.#records, stored, planOf(stored.value)));
      await live.load(signal);
      this.#serve(live);
    }
  }

  byUid(uid: string): LiveRun | undefined {
    return this.#byUid.get(uid);
  }

  /** Throws if a run that is not here is live after all, which means that another hub owns the shard. */
  async confirmGone(name: StoryRunName | undefined, uid: string): Promise<undefined> {
    const stored = await this.#records.get(this.#keyOf(name));
    if (stored?.value.uid === uid) throw new Error(`another hub has started run "${name?.name}"`);
    return undefined;
  }

  /** The live run of that name, or how it ended. */
  async find(name: StoryRunName | undefined): Promise<LiveRun | StoryRun> {
    const found = await this.#lookUp(this.#keyOf(name));
    if (found) return found;
    throw new ConnectError(
      `there is no run "${name?.name}" in namespace "${name?.namespace}". Start it first with \`weir run\`.`,
      Code.NotFound,
    );
  }

  start(request: StartStoryRunRequest): Promise<Run> {
    return this.#starts.run(async () => {
      const key = this.#keyOf(request.name);
      const existing = await this.#lookUp(key);
      if (existing) return sameRun(existing, request);
      const { record, plan } = await newRecord(this.#context.broker, request, this.#context.tasks.signal);
      const run = new Run(this.#context, this.#records, { key, value: record, revision: 0 }, plan);
      await run.create();
      this.#serve(new LiveRun(run));
      return run;
    });
  }

  async #lookUp(key: string): Promise<LiveRun | StoryRun | undefined> {
    const found = this.#byKey.get(key) ?? (await this.#ended.get(key))?.value;
    if (found) return found;
    const live = await this.#records.get(key);
    // Saying "no such run" would be final, so a hub that is losing the shard must not.
    if (live && !this.#byKey.has(key))
      throw new ConnectError("the run is moving between hubs", Code.Unavailable);
    return this.#byKey.get(key);
  }

  #serve(live: LiveRun): void {
    const { run } = live;
    this.#byKey.set(run.key, live);
    this.#byUid.set(run.record.uid, live);
    this.#context.runs.add(run);
    this.#context.tasks.spawn(async (signal) => {
      try {
        if (!(await live.serve(signal))) return;
        await this.#ended.put(run.key, describeRun(run));
        await run.erase();
        this.#byKey.delete(run.key);
        this.#byUid.delete(run.record.uid);
      } finally {
        this.#context.runs.delete(run);
      }
    });
  }

  #keyOf(name: StoryRunName | undefined): string {
    return keyOf(this.#context.shard, name?.namespace ?? "", name?.name ?? "");
  }
}

function sameRun(existing: LiveRun | StoryRun, { name, story, inputsJson }: StartStoryRunRequest): Run {
  const taken = (how: string): ConnectError =>
    new ConnectError(`run "${name?.name}" ${how}. Choose another name.`, Code.AlreadyExists);
  if (!(existing instanceof LiveRun)) throw taken(`has ended as ${phaseName(existing.phase)}`);
  const { run } = existing;
  if (run.ended) throw taken(`has ended as ${phaseName(run.record.phase)}`);
  if (run.record.story !== story) throw taken(`exists already, for Story "${run.record.story}"`);
  if (!isDeepStrictEqual(run.plan.inputs, parseInputs(inputsJson)))
    throw taken("exists already, with other inputs");
  return run;
}
