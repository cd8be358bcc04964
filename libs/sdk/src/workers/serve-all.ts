import type { Connection } from "../connection.ts";
import type { Engram } from "../engram/worker/engram-definition.ts";
import { serveEngrams } from "../engram/worker/serve-engrams.ts";
import type { Worker } from "../streams/client/stream-run.ts";
import type { ServeOptions, StreamStep } from "../streams/stream-step.ts";
import { serve } from "../streams/worker/serve.ts";

/** Serves engrams and stream steps as one worker. If either kind is refused, neither is served. */
export async function serveAll(
  connection: Connection,
  definitions: readonly (StreamStep | Engram)[],
  options: ServeOptions,
): Promise<Worker> {
  const engrams = definitions.filter(isEngram);
  const steps = definitions.filter((each): each is StreamStep => !isEngram(each));
  if (engrams.length === 0) return serve(connection, steps, options);
  const stepWorker = steps.length > 0 ? await serve(connection, steps, options) : undefined;
  const engramWorker = await serveEngrams(connection, engrams, options).catch(async (error: unknown) => {
    await stepWorker?.close();
    throw error;
  });
  return {
    async close(): Promise<void> {
      // The stream steps close last, since a call that is still going may need them.
      await engramWorker.close();
      await stepWorker?.close();
    },
  };
}

function isEngram(definition: StreamStep | Engram): definition is Engram {
  return "kind" in definition && definition.kind === "engram";
}
