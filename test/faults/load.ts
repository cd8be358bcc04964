import { Weir } from "@weir/sdk";
import { messageOf, pause, TaskGroup } from "@weir/tasks";
import { type ReceivedCall, type Receiver, startReceiver } from "../launcher/receiver.ts";
import { type Deployment, STORY_RUNS } from "./deployment.ts";
import { spreadRuns } from "./lanes.ts";
import { type Entry, type Flow, now, parseEntries } from "./ledger.ts";

const SIGNAL_RUNS = spreadRuns("numbers", "count");
const HOOK_LANES = ["0", "1", "2", "3"];
const SIGNAL_EVERY_MS = 400;
const HOOK_EVERY_MS = 1_000;

const STORY = `apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: {name: relay}
spec:
  pattern: realtime
  transports:
    - name: main
      transportRef: main
      streaming: {delivery: {semantics: at_least_once, ordering: per_stream, replay: {mode: durable}}}
  steps:
    - {name: producer, ref: {name: producer}, transport: main}
    - {name: consumer, ref: {name: consumer}, transport: main, needs: [producer]}
`;

function streamFile(receiver: string): string {
  return `apiVersion: weir.dev/v1alpha1
kind: Stream
metadata: {name: jobs}
spec:
  lifecycle_hooks:
    - name: report
      on: [stream.completed]
      action: {type: webhook, url: "${receiver}/\${RUN_ID}"}
      on_error: retry
`;
}

/** Packets, signals and hooks in lanes. A lane waits for its acknowledgement, which bounds the load. */
export class Load {
  /** What the senders of signals were told when they were refused. */
  readonly refusals: Set<string> = new Set();
  readonly #deployment: Deployment;
  readonly #weir: Weir;
  readonly #senders = new TaskGroup();
  readonly #entries: Entry[] = [];
  #receiver: Receiver | undefined;

  constructor(deployment: Deployment) {
    this.#deployment = deployment;
    this.#weir = new Weir(deployment.server);
  }

  async start(): Promise<void> {
    const { workers, producer, consumer } = this.#deployment;
    for (const worker of workers) worker.start();
    this.#receiver = await startReceiver((call) => this.#onHook(call));
    await this.#weir.apply([
      { name: "story.yaml", content: STORY },
      { name: "stream.yaml", content: streamFile(this.#receiver.url) },
    ]);
    await Promise.all(STORY_RUNS.map((name) => this.#weir.runStory("relay", { name })));
    consumer.start();
    producer.start();
    for (const runId of SIGNAL_RUNS) {
      this.#keepSending("signals", runId, SIGNAL_EVERY_MS, (number) =>
        this.#weir.emit("numbers", "number", number, { runId, id: `${runId}-${number}` }),
      );
    }
    for (const lane of HOOK_LANES) {
      this.#keepSending("hooks", lane, HOOK_EVERY_MS, (number) => {
        const runId = spreadRuns("jobs", `${lane}-${number}`)[Number(lane)];
        return this.#weir.emit("jobs", "finish", {}, { runId, id: runId });
      });
    }
  }

  ledger(): Entry[] {
    const { workers, producer, consumer } = this.#deployment;
    const printed = [...workers, producer, consumer].flatMap((client) => client.outputs());
    return [...this.#entries, ...printed.flatMap(parseEntries)];
  }

  /** The lanes in which nothing that was offered after `time` has arrived. */
  stalledSince(time: number): string[] {
    const ledger = this.ledger().filter((entry) => entry.time > time);
    const name = ({ flow, lane, number }: Entry): string => `${flow} ${lane}/${number}`;
    const told = new Set(ledger.filter(({ kind }) => kind === "told").map(name));
    const through = ledger.filter((entry) => entry.kind === "arrived" && told.has(name(entry))).map(name);
    return [
      ...STORY_RUNS.map((lane) => `packets ${lane}`),
      ...SIGNAL_RUNS.map((lane) => `signals ${lane}`),
      ...HOOK_LANES.map((lane) => `hooks ${lane}`),
    ].filter((lane) => !through.some((item) => item.startsWith(`${lane}/`)));
  }

  async stopSending(): Promise<void> {
    this.#senders.stop();
    await Promise.all([this.#weir.close(), this.#senders.join(), this.#deployment.producer.end()]);
  }

  async stop(): Promise<void> {
    await this.stopSending();
    await this.#receiver?.stop();
  }

  #onHook({ path, headers }: ReceivedCall): number {
    const [lane = "", number] = path.slice(1).split("-");
    const identity = String(headers["x-scion-hook-id"]);
    this.#entries.push({
      kind: "arrived",
      flow: "hooks",
      lane,
      number: Number(number),
      identity,
      time: now(),
    });
    return 200;
  }

  #keepSending(flow: Flow, lane: string, everyMs: number, send: (number: number) => Promise<unknown>): void {
    this.#senders.spawn(async (signal) => {
      for (let number = 1, time = now(); !signal.aborted; ) {
        try {
          await send(number);
          this.#entries.push({ kind: "told", flow, lane, number: number++, time });
          time = now() + everyMs;
        } catch (error) {
          if (!signal.aborted) this.refusals.add(messageOf(error));
        }
        await pause(everyMs, signal);
      }
    });
  }
}
