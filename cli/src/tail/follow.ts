import { type StoryRunState, type Weir, WeirError } from "@weir/sdk";
import { TaskGroup } from "@weir/tasks";
import { printLine } from "../output/print-line.ts";
import { printable } from "../output/printable.ts";
import { followSignals, type SignalSearch } from "./follow-signals.ts";
import { unlessMissing } from "./signal-feed.ts";
import { formatLine, type TailLine } from "./tail-line.ts";

export interface TailRequest {
  run: string;
  step?: string;
  namespace?: string;
  stream?: string;
  rate?: number;
  json?: boolean;
}

/** Prints a run's packets and signals, until both have ended, the reader has gone or `signal` aborts. */
export async function follow(weir: Weir, request: TailRequest, signal: AbortSignal): Promise<void> {
  const { run: name, step, rate, json = false } = request;
  const run = weir.storyRun(name, request);
  const state = await findStoryRun(run.state(), request);
  const group = new TaskGroup(signal);
  const print = async (line: TailLine): Promise<void> => {
    if (!(await printLine(formatLine(line, json)))) group.stop();
  };
  let live = state !== undefined;

  const packets = async (): Promise<void> => {
    if (!state) return;
    for await (const event of run.tail({ step, maxPerSecond: rate, signal: group.signal })) {
      if (event.type !== "listening") await print(event);
      else if (!state.endTime)
        note(`Following ${name}. If nothing comes, ask why with: weir runs show ${name}`);
    }
    live = false;
    note(`Story run ${name} has ended.`);
  };
  const signals = async (): Promise<void> => {
    const search = { runId: name, ...streamsOf(state, request), isExpecting: (): boolean => live };
    try {
      if ((await followSignals(weir, search, print, group.signal)) || state) return;
    } catch (error) {
      if (!state || !isDenied(error)) throw error;
      return note("This token may not read signals, so only packets are shown.");
    }
    throw new Error(
      `there is no Story run or stream run "${name}". See "weir runs list" and "weir streams list". A stream that has had no worker needs --stream.`,
    );
  };
  group.spawn(() => Promise.all([packets(), signals()]).then(() => group.stop()));
  await group.join();
}

/** The Story run's state. Undefined if none can be read and the name may be that of a stream run instead. */
async function findStoryRun(
  state: Promise<StoryRunState>,
  { step, stream }: TailRequest,
): Promise<StoryRunState | undefined> {
  if (step !== undefined) return state;
  return unlessMissing(state).catch((error: unknown) => {
    // A worker's token covers its stream and no Story run.
    if (stream !== undefined && isDenied(error)) return undefined;
    throw error;
  });
}

function streamsOf(
  state: StoryRunState | undefined,
  { step, stream }: TailRequest,
): Pick<SignalSearch, "streams" | "everywhere"> {
  if (stream !== undefined) return { streams: [stream], everywhere: false };
  const steps = state?.steps.filter(({ id }) => step === undefined || id === step) ?? [];
  return { streams: steps.flatMap((each) => each.stream ?? []), everywhere: step === undefined };
}

function isDenied(error: unknown): boolean {
  return error instanceof WeirError && error.code === "permission_denied";
}

function note(text: string): void {
  console.error(printable(text));
}
