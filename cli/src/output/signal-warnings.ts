import { closestTo, suggest } from "@weir/documents";
import { type StreamSummary, type Weir, WeirError } from "@weir/sdk";

/** A warning is not worth holding the signal up for longer. */
const LOOK_MS = 2_000;

interface SignalAddress {
  stream: string;
  runId: string;
  type: string;
}

/** Why no step may get a signal. Ask before sending it, since the signal may itself complete its run. */
export async function signalWarnings(weir: Weir, { stream, runId, type }: SignalAddress): Promise<string[]> {
  const signal = AbortSignal.timeout(LOOK_MS);
  const [streams, state] = await Promise.all([
    unlessRefused(registeredStreams(weir, signal)),
    unlessRefused(weir.streamRun(stream, runId).state({ signal })),
  ]);
  const unheard = streams && whyUnheard(streams, stream, type);
  const completed =
    state?.status === "completed" && `run ${runId} of ${stream} has completed, so no step gets this signal.`;
  return [unheard, completed].filter((warning) => typeof warning === "string");
}

function whyUnheard(streams: readonly StreamSummary[], stream: string, type: string): string | undefined {
  const steps = streams.find(({ name }) => name === stream)?.steps ?? [];
  if (steps.length === 0) {
    const meant = closestTo(
      stream,
      streams.map(({ name }) => name).filter((name) => name !== stream),
    );
    const advice = meant === undefined ? "" : ` Did you mean "${meant}"?`;
    return `no worker has registered a step of stream "${stream}", so the signal waits for one.${advice}`;
  }
  const types = [...new Set(steps.flatMap(({ signals }) => signals))];
  if (types.includes(type)) return undefined;
  return `no step of ${stream} subscribes to "${type}".${types.length > 0 ? ` ${suggest(type, types)}` : ""}`;
}

async function registeredStreams(weir: Weir, signal: AbortSignal): Promise<StreamSummary[]> {
  const streams: StreamSummary[] = [];
  let pageToken: string | undefined;
  do {
    const page = await weir.streams({ pageToken, limit: 1_000, signal });
    streams.push(...page.items);
    pageToken = page.nextPageToken;
  } while (pageToken);
  return streams;
}

/** The run may be new, or the token may only send. If the server is away, the send reports that. */
function unlessRefused<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error: unknown) => {
    if (error instanceof WeirError) return undefined;
    throw error;
  });
}
