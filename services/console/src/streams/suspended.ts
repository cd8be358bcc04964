import { StepStatus, type StreamRun, StreamRunStatus, type StreamRunStep } from "@weir/proto/weir/v1/stream";
import { catalog } from "../api/clients.ts";
import type { Page } from "../api/paging.ts";

/** Marks a page token of the second listing. */
const AMONG_RUNNING = "running:";
/** Few running runs have a suspended step, so they are read in bulk. */
const RUNNING_READ_SIZE = 200;

export interface Suspended {
  stream: string;
  runId: string;
  run: StreamRun;
  step: StreamRunStep;
}

/** The steps of suspended runs, then the suspended steps of runs in which another step goes on. */
export async function readSuspended(
  { token, size }: { token: string; size: number },
  signal: AbortSignal,
): Promise<Page<Suspended>> {
  const running = token.startsWith(AMONG_RUNNING);
  const request = running
    ? {
        status: StreamRunStatus.RUNNING,
        page: { token: token.slice(AMONG_RUNNING.length), size: RUNNING_READ_SIZE },
      }
    : { status: StreamRunStatus.SUSPENDED, page: { token, size } };
  const { runs, nextPageToken } = await catalog.listStreamRuns(request, { signal });
  const items = runs.flatMap(({ stream, runId, run }) =>
    run
      ? run.steps
          .filter(({ state }) => state?.status === StepStatus.SUSPENDED)
          .map((step) => ({ stream, runId, run, step }))
      : [],
  );
  if (!running) return { items, next: nextPageToken || AMONG_RUNNING };
  return { items, next: nextPageToken && AMONG_RUNNING + nextPageToken };
}
