import { type Client, createClient, type Interceptor } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { call, shardOf } from "@weir/broker";
import { hubRouter } from "@weir/hub-router";
import { InjectionService } from "@weir/proto/weir/v1/session";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { type InboundMessage, type Message, Weir } from "weir";
import { startBroker, type TestBroker } from "./broker.ts";
import { startGateway, type TestGateway } from "./gateway.ts";
import { type RunningService, startService } from "./services.ts";

type IdleTimeouts = Parameters<typeof hubRouter>[0];

export interface StorySpec {
  steps: Record<string, unknown>[];
  /** The settings of the Story's one transport. */
  streaming?: Record<string, unknown>;
  inputs?: Record<string, unknown>;
  /** Any other fields of the Story's spec. */
  spec?: Record<string, unknown>;
}

/** An engram that collects what it gets. */
export interface Listener {
  messages: InboundMessage[];
  send(message: Message): Promise<void>;
  /** Settles when the engram has ended. */
  ended: Promise<void>;
  stop(): Promise<void>;
}

/** A broker, a gateway and a hub in this process, and a client of them. */
export class StoryRig {
  readonly server: TestBroker;
  readonly gateway: TestGateway;
  readonly weir: Weir;
  hub: RunningService;
  readonly #timeouts: IdleTimeouts;
  #runs = 0;

  private constructor(server: TestBroker, gateway: TestGateway, hub: RunningService, timeouts: IdleTimeouts) {
    this.#timeouts = timeouts;
    this.server = server;
    this.gateway = gateway;
    this.hub = hub;
    this.weir = new Weir(gateway);
  }

  static async start(timeouts: IdleTimeouts = {}): Promise<StoryRig> {
    const server = await startBroker();
    return new StoryRig(
      server,
      await startGateway(server),
      await startService(server, hubRouter(timeouts)),
      timeouts,
    );
  }

  /** Applies a Story and returns its name. A step with no `type` is an engram. */
  async apply({ steps, streaming = {}, spec }: StorySpec): Promise<string> {
    const name = `story-${++this.#runs}`;
    const story = {
      apiVersion: "bubustack.io/v1alpha1",
      kind: "Story",
      metadata: { name },
      spec: {
        pattern: "realtime",
        transports: [{ name: "main", transportRef: "main", streaming }],
        steps: steps.map((step) => (step.type ? step : { ref: { name: "engram" }, ...step })),
        ...spec,
      },
    };
    await this.weir.apply({ name: `${name}.json`, content: JSON.stringify(story) });
    return name;
  }

  /** Applies a Story, starts a run of it under the same name, and returns that. */
  async run(story: StorySpec): Promise<string> {
    const name = await this.apply(story);
    return (await this.weir.runStory(name, { name, inputs: story.inputs })).name;
  }

  /** Connects, sends, waits until all is stored, and leaves. */
  send(run: string, step: string, messages: Iterable<Message>): Promise<void> {
    return this.weir.engram({ run, step }, async (_, output) => {
      for (const message of messages) await output.send(message);
    });
  }

  /** Resolves once the step is connected. `finishes` says which messages it is done with. */
  listen(
    run: string,
    step: string,
    finishes: (message: InboundMessage) => boolean = () => true,
  ): Promise<Listener> {
    const controller = new AbortController();
    return new Promise((resolve, reject) => {
      const ended = this.weir.engram({ run, step, signal: controller.signal }, async (input, output) => {
        const messages: InboundMessage[] = [];
        const stop = (): Promise<void> => {
          controller.abort();
          return ended;
        };
        resolve({ messages, ended, stop, send: (message) => output.send(message).then(output.flush) });
        for await (const message of input) {
          messages.push(message);
          if (finishes(message)) message.done();
        }
      });
      ended.catch(reject);
    });
  }

  /** Sends a step an encoded packet, as the commit of a stream step's `ctx.send` does. */
  inject(run: string, step: string, packet: Uint8Array, number: bigint = 1n): Promise<unknown> {
    return call(
      this.hub.broker,
      InjectionService.method.injectPacket,
      { run: { namespace: "default", name: run }, step, stream: "s", producer: "uid", number, packet },
      { shard: shardOf("default", run), signal: AbortSignal.timeout(30_000) },
    );
  }

  /** Stops the hub, runs `meanwhile`, and starts a new one. */
  async restartHub(meanwhile?: () => Promise<unknown>): Promise<void> {
    await this.hub.stop();
    await meanwhile?.();
    this.hub = await startService(this.server, hubRouter(this.#timeouts));
  }

  /** The sum of a hub metric's series that have these labels. */
  async metric(name: string, labels: Record<string, string>): Promise<number> {
    const series = (await this.hub.metrics.getSingleMetric(name)?.get())?.values ?? [];
    const matching = series.filter((each) =>
      Object.entries(labels).every(([key, value]) => each.labels[key] === value),
    );
    return matching.reduce((sum, { value }) => sum + value, 0);
  }

  /** A run's dropped packets at a step, for one reason. */
  dropped(run: string, step: string, reason: string): Promise<number> {
    return this.metric("bobravoz_hub_messages_dropped_total", { storyrun: run, step, reason });
  }

  /** The StoryRunService, as a client in any language sees it. */
  get runs(): Client<typeof StoryRunService> {
    const authorize: Interceptor = (next) => (request) => {
      request.header.set("authorization", `Bearer ${this.gateway.token}`);
      return next(request);
    };
    return createClient(
      StoryRunService,
      createConnectTransport({ baseUrl: this.gateway.url, httpVersion: "1.1", interceptors: [authorize] }),
    );
  }

  async stop(): Promise<void> {
    await this.weir.close();
    await this.gateway.stop();
    await this.hub.stop();
    await this.server.stop();
  }
}

/** Messages with the payloads `{n: from}` to `{n: to}`. */
export function numbered(from: number, to: number): Message[] {
  return range(from, to).map((n) => ({ payload: { n } }));
}

export function range(from: number, to: number): number[] {
  return Array.from({ length: to - from + 1 }, (_, index) => from + index);
}

export function numbersOf({ messages }: Pick<Listener, "messages">): unknown[] {
  return messages.map(({ payload }) => payload?.n);
}
