import { ConnectError } from "@connectrpc/connect";
import { headerNames, type StepAddress } from "@weir/packet";
import { TransportConnectorService } from "@weir/proto/transport/v1/connector";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { Connection } from "@weir/sdk/connection";
import type { ServerAddress } from "@weir/sdk/find-server";
import { isPermanent, toWeirError } from "@weir/sdk/weir-error";
import { backoffDelay, Channel, pause, TaskGroup } from "@weir/tasks";
import { type EngramListener, openEngramListener } from "./engram-listener.ts";
import { addEngramRoutes } from "./engram-routes.ts";
import { engramVariables } from "./environment.ts";
import { PacketRepairer } from "./go-receiver/packet-repairer.ts";
import type { Repair } from "./go-receiver/repair-packet.ts";
import type { ListenAddress } from "./listen-address.ts";
import { type EngramDataCall, RelayState } from "./relay-state.ts";
import { SidecarConnection } from "./sidecar-connection.ts";

/** There is no limit on tries: the engram is held back meanwhile, and loses nothing. */
const RECONNECT = { baseMs: 100, maxMs: 2_000 };
/**
 * How many `resource_exhausted` errors, with no packet stored between them, end the retries. A gateway may be
 * short of memory for a moment, but packets that are refused this often will never fit.
 */
const MAX_OVER_LIMIT = 10;

export interface SidecarOptions extends StepAddress {
  server: ServerAddress;
  listen?: ListenAddress;
  /** Takes a line for the operator. */
  notice(line: string): void;
}

/** Why Weir takes no more calls from this step. */
export interface StepRefusal {
  error: ConnectError;
  /** Set if it is because the run has ended. */
  phase?: string;
}

/**
 * Connects an engram built on the Go SDK to the gateway. Such an engram sends no token and no identity and
 * never resends, so the sidecar does those for it. It holds the listener that the engram dials, and at most
 * one connection to the gateway. It reconnects without limit, until Weir refuses the step for good and
 * `refusal` is set.
 */
export class Sidecar {
  /** What the engram needs in its environment. */
  variables: Record<string, string> = {};
  refusal: StepRefusal | undefined;
  readonly options: SidecarOptions;
  readonly #connection: Connection;
  readonly #relay = new RelayState();
  readonly #tasks = new TaskGroup();
  readonly #repairedFields = new Set<Repair["field"]>();
  #listener: EngramListener | undefined;

  private constructor(options: SidecarOptions) {
    this.options = options;
    this.#connection = new Connection(options.server);
  }

  /** Listens for the engram. The step connects when the engram does. */
  static async open(options: SidecarOptions, signal?: AbortSignal): Promise<Sidecar> {
    const sidecar = new Sidecar(options);
    await sidecar.#start(signal).catch(async (error: unknown) => {
      await sidecar.close();
      throw error;
    });
    return sidecar;
  }

  /** How many of the engram's packets Weir has yet to store. */
  get unstored(): number {
    return this.#relay.resendBuffer.unstored;
  }

  setProcess(state: RelayState["process"]): void {
    this.#relay.process = state;
    this.#relay.changed.notify();
  }

  untilRefused(signal: AbortSignal): Promise<boolean> {
    return this.#relay.changed.until(() => this.refusal !== undefined, signal);
  }

  /** Waits until the engram has gone and all it sent is stored, or can never be. */
  untilSettled(signal: AbortSignal, timeoutMs?: number): Promise<boolean> {
    return this.#relay.changed.until(
      () => !this.#relay.dataCall || this.refusal !== undefined,
      signal,
      timeoutMs,
    );
  }

  /** Ends the engram's calls and removes the socket. What it has sent is still passed on. */
  async closeEngramCalls(error?: ConnectError): Promise<void> {
    this.#relay.dataCall?.responses.close(error);
    this.#relay.control?.close(error);
    const listener = this.#listener;
    this.#listener = undefined;
    await listener?.close();
  }

  /**
   * Ends the step, and waits until Weir has stored that or refuses. Call it once the engram's calls are closed and the
   * sidecar has settled. It takes a connection of its own, since the engram may have hung up long ago, or never dialled.
   */
  async endStep(signal: AbortSignal): Promise<void> {
    const relay = this.#relay;
    if (relay.step === "ended" || this.refusal) return;
    relay.step = "ending";
    relay.dataCall = { responses: new Channel(), ended: true };
    relay.dataCall.responses.close();
    relay.changed.notify();
    await this.untilSettled(signal);
  }

  async close(): Promise<void> {
    await this.closeEngramCalls(this.refusal?.error);
    this.#tasks.stop();
    await this.#tasks.join().finally(() => this.#connection.close());
  }

  async #start(signal?: AbortSignal): Promise<void> {
    const { namespace, run, step, assignment, listen } = this.options;
    const binding = await this.#connection.request(
      (call) =>
        this.#connection
          .client(StoryRunService)
          .getStepBinding({ run: { namespace, name: run }, step, assignment }, call),
      signal,
    );
    this.#listener = await openEngramListener(
      (router) => addEngramRoutes(router, this.#relay, this.#tasks),
      listen,
    );
    this.variables = engramVariables(this.options, binding, this.#listener.endpoint);
    this.#tasks.spawn((open) => this.#serveDataCalls(open));
  }

  /**
   * Each Data call of the engram gets a new connection to the gateway, so that the gateway delivers again the
   * packets that the previous one left unfinished.
   */
  async #serveDataCalls(signal: AbortSignal): Promise<void> {
    const relay = this.#relay;
    while (!this.refusal && (await relay.changed.until(() => relay.dataCall !== undefined, signal))) {
      const { dataCall } = relay;
      if (dataCall) await this.#serve(dataCall, signal);
      if (relay.dataCall === dataCall && !this.refusal) {
        relay.dataCall = undefined;
        relay.handoff = undefined;
      }
      relay.changed.notify();
    }
  }

  async #serve(dataCall: EngramDataCall, signal: AbortSignal): Promise<void> {
    const client = this.#connection.client(TransportConnectorService);
    let overLimit = 0;
    for (let failures = 0; !signal.aborted; failures++) {
      const { stored } = this.#relay.resendBuffer;
      const repairer = new PacketRepairer((repair) => this.#reportRepair(repair));
      const attempt = new SidecarConnection(client, this.options, this.#relay, dataCall, repairer);
      try {
        return await attempt.run(signal);
      } catch (thrown) {
        const error = toWeirError(thrown, this.#connection.url);
        if (this.#relay.resendBuffer.stored > stored) overLimit = 0;
        if (error.code === "resource_exhausted") overLimit++;
        if (isPermanent(error) || overLimit > MAX_OVER_LIMIT) {
          const { rawMessage, code, metadata } = ConnectError.from(thrown);
          this.refusal = {
            error: new ConnectError(rawMessage, code),
            phase: metadata.get(headerNames.runPhase) ?? undefined,
          };
          return;
        }
        if (dataCall.ended && this.unstored === 0 && this.#relay.step !== "ending") return;
        if (attempt.accepted) failures = 0;
        if (failures === 0) this.options.notice(`Lost the gateway, and reconnecting: ${error.message}`);
      }
      this.#relay.loseGateway();
      await pause(backoffDelay(failures, RECONNECT), signal);
    }
  }

  /** Once for each field, since a sender does the same in every packet. */
  #reportRepair({ field, from, to }: Repair): void {
    if (this.#repairedFields.has(field)) return;
    this.#repairedFields.add(field);
    this.options.notice(
      `The Go SDK refuses the ${field} ${JSON.stringify(from)}, so the engram gets ${JSON.stringify(to)}. Later changes of a ${field} are not reported.`,
    );
  }
}
