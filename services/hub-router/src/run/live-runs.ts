import { isDeepStrictEqual } from "node:util";
import { Code, ConnectError } from "@connectrpc/connect";
import { buckets, keyOf, Records, type Stored } from "@weir/broker";
import type { StartStoryRunRequest, StoryRunName } from "@weir/proto/weir/v1/story_run";
import { type StoryRunRecord, StoryRunRecordSchema } from "@weir/proto/weir/v1/story_run_record";
import { every, Serial } from "@weir/tasks";
import type { ShardContext } from "../hub.ts";
import { announceHooks } from "./announce.ts";
import { Credits } from "./credits.ts";
import { newRecord, parseInputs } from "./new-record.ts";
import { planOf, Run, type RunRecords } from "./run.ts";
import { Sessions } from "./sessions.ts";
import { relaySignals } from "./signal-steps.ts";

/** How often a run's inboxes are trimmed and its silent sessions ended. */
const TIDY_EVERY_MS = 2_000;

export interface LiveRun {
  run: Run;
  sessions: Sessions;
}

/** The runs of one shard, each with the tasks that keep it going. */
export class LiveRuns {
  readonly #context: ShardContext;
  readonly #records: RunRecords;
  readonly #byKey = new Map<string, LiveRun>();
  readonly #byUid = new Map<string, LiveRun>();
  readonly #starts = new Serial();

  constructor(context: ShardContext) {
    this.#context = context;
    this.#records = new Records(context.broker, buckets.storyRuns, StoryRunRecordSchema);
  }

  async load(signal: AbortSignal): Promise<void> {
    const latest = new Map<string, Stored<StoryRunRecord>>();
    for await (const stored of this.#records.list(`${this.#context.shard}.>`, signal))
      latest.set(stored.key, stored);
    for (const stored of latest.values()) {
      const run = new Run(this.#context, this.#records, stored, planOf(stored.value));
      await run.load(signal);
      await announceHooks(run);
      this.#add(stored.key, run);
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

  get(name: StoryRunName | undefined): LiveRun {
    const live = this.#byKey.get(this.#keyOf(name));
    if (live) return live;
    throw new ConnectError(
      `there is no run "${name?.name}" in namespace "${name?.namespace}". Start it first with \`weir run\`.`,
      Code.NotFound,
    );
  }

  start(request: StartStoryRunRequest): Promise<Run> {
    return this.#starts.run(async () => {
      const key = this.#keyOf(request.name);
      const existing = this.#byKey.get(key)?.run;
      if (existing) return sameRun(existing, request);
      const { record, plan } = await newRecord(this.#context.broker, request, this.#context.tasks.signal);
      const run = new Run(this.#context, this.#records, { key, value: record, revision: 0 }, plan);
      await run.create();
      this.#add(key, run);
      return run;
    });
  }

  #add(key: string, run: Run): void {
    const credits = new Credits(run);
    const sessions = new Sessions(run, credits);
    this.#byKey.set(key, { run, sessions });
    this.#byUid.set(run.record.uid, { run, sessions });
    this.#context.tasks.spawn((signal) => relaySignals(run, credits, signal));
    this.#context.tasks.spawn((signal) =>
      every(TIDY_EVERY_MS, signal, async () => {
        await sessions.sweep(performance.now());
        for (const inbox of run.inboxes.values()) await inbox.save();
      }),
    );
  }

  #keyOf(name: StoryRunName | undefined): string {
    return keyOf(this.#context.shard, name?.namespace ?? "", name?.name ?? "");
  }
}

function sameRun(run: Run, { story, inputsJson }: StartStoryRunRequest): Run {
  const sameStory = run.plan.story.name === story;
  if (sameStory && isDeepStrictEqual(run.plan.inputs, parseInputs(inputsJson))) return run;
  const difference = sameStory ? "with other inputs" : `for Story "${run.plan.story.name}"`;
  throw new ConnectError(
    `run "${run.name.name}" exists already, ${difference}. Choose another name.`,
    Code.AlreadyExists,
  );
}
