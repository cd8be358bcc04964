import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { TaskGroup } from "@weir/tasks";
import type { Connection } from "../connection.ts";
import type { WaitOptions } from "../streams/client/stream-run.ts";
import { millisecondsOf } from "../streams/milliseconds.ts";
import { toWeirError } from "../weir-error.ts";
import { type StoryRunState, type StoryRunSummary, stateOf, summaryOf } from "./state.ts";
import type {
  ListStoryRunsOptions,
  RecordingOptions,
  StepTokenOptions,
  StoryRun,
  TailEvent,
  TailOptions,
} from "./story-run.ts";
import { tailPackets } from "./tail.ts";

/** The most that the server puts in one page. */
const MAX_PAGE = 1000;
const DAY_MS = 24 * 60 * 60 * 1000;

/**
 * A handle on one Story run, which asks the server on every call. It is a class with private fields, so that
 * printing or spreading it gives only its name and namespace.
 */
export class StoryRunHandle implements StoryRun {
  readonly name: string;
  readonly namespace: string;
  readonly #connection: Connection;

  constructor(connection: Connection, name: string, namespace: string) {
    this.#connection = connection;
    this.name = name;
    this.namespace = namespace;
  }

  async state({ signal }: WaitOptions = {}): Promise<StoryRunState> {
    const client = this.#connection.client(StoryRunService);
    return stateOf(
      await this.#connection.request((call) => client.getStoryRun(this.#request(), call), signal),
    );
  }

  async cancel({ signal }: WaitOptions = {}): Promise<StoryRunState> {
    const client = this.#connection.client(StoryRunService);
    return stateOf(
      await this.#connection.request((call) => client.cancelStoryRun(this.#request(), call), signal),
    );
  }

  async finish({ signal }: WaitOptions = {}): Promise<StoryRunState> {
    const client = this.#connection.client(StoryRunService);
    return stateOf(
      await this.#connection.request((call) => client.finishStoryRun(this.#request(), call), signal),
    );
  }

  async stepToken(step: string, { expiresIn, signal }: StepTokenOptions = {}): Promise<string> {
    const client = this.#connection.client(StoryRunService);
    const expiresInMs = expiresIn === undefined ? undefined : millisecondsOf("expiresIn", expiresIn, DAY_MS);
    const request = { run: this.#request().name, step, expiresInMs };
    return (await this.#connection.request((call) => client.createStepToken(request, call), signal)).token;
  }

  async *recording({ step, signal }: RecordingOptions = {}): AsyncGenerator<Record<string, unknown>> {
    // Its own signal, so that a reader that stops early ends the call.
    const call = new TaskGroup(signal);
    try {
      const client = this.#connection.client(StoryRunService);
      for await (const { packetJson } of client.readRecording(
        { ...this.#request(), step },
        { signal: call.signal },
      )) {
        yield JSON.parse(packetJson);
      }
    } catch (thrown) {
      throw toWeirError(thrown, this.#connection.url);
    } finally {
      call.stop();
    }
  }

  tail(options: TailOptions = {}): AsyncIterable<TailEvent> {
    return tailPackets(this.#connection, this.#request().name, options);
  }

  #request(): { name: { namespace: string; name: string } } {
    return { name: { namespace: this.namespace, name: this.name } };
  }
}

export async function listStoryRuns(
  connection: Connection,
  { namespace, search, limit = 100 }: ListStoryRunsOptions,
): Promise<StoryRunSummary[]> {
  const found: StoryRunSummary[] = [];
  let pageToken = "";
  while (found.length < limit) {
    const request = { namespace, search, pageToken, pageSize: Math.min(limit - found.length, MAX_PAGE) };
    const page = await connection.request((call) =>
      connection.client(StoryRunService).listStoryRuns(request, call),
    );
    found.push(...page.runs.map(summaryOf));
    pageToken = page.nextPageToken;
    if (pageToken === "") break;
  }
  return found;
}
