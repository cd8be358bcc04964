import type { ConnectRouter } from "@connectrpc/connect";
import type { UniversalHandler } from "@connectrpc/connect/protocol";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { parseDuration } from "@weir/documents";
import { IngressLogWriter } from "@weir/packet-log";
import type { Secrets } from "@weir/secrets";
import {
  type Address,
  answerOperations,
  type Certificate,
  listen,
  problemsOf,
  type Service,
  STOPPING,
} from "@weir/service";
import { TaskGroup } from "@weir/tasks";
import { admitting } from "./access/admit.ts";
import { AgentNameCache } from "./access/agent-name-cache.ts";
import { authorize } from "./access/authorize.ts";
import { MAX_REQUEST_BYTES } from "./access/check-body.ts";
import { endWithToken } from "./access/end-with-token.ts";
import { type PageRules, sameOriginOnly } from "./access/same-origin.ts";
import { TokenVerifier } from "./access/token-verifier.ts";
import type { Gateway } from "./gateway.ts";
import { answerUptime } from "./hooks/answer-uptime.ts";
import { addHookRoutes } from "./hooks/routes.ts";
import { type PacketContext, packetContext } from "./packets/packet-context.ts";
import { withRawGrpc } from "./packets/protocols/data-fast-path/routes.ts";
import { addPacketRoutes } from "./packets/routes.ts";
import { announceOutage } from "./server/announce-outage.ts";
import { CallCounter } from "./server/call-counter.ts";
import { withConsole } from "./server/console-files.ts";
import { GatewayListener } from "./server/gateway-listener.ts";
import { addReflection } from "./server/reflection.ts";
import { refuseStaleCalls } from "./server/refuse-stale-calls.ts";
import { shortenErrors } from "./server/shorten-errors.ts";
import { acceptSockets } from "./server/socket/accept-sockets.ts";
import { addSignalRoutes } from "./signals/routes.ts";
import { addStoryRoutes } from "./stories/routes.ts";

const GRACE_MS = 3_000;
const HEARTBEAT_MS = 10_000;

export interface GatewayOptions extends PageRules {
  address: Address;
  /** The command-line option that sets the address, for the message about a taken port. */
  addressFlag: string;
  /** With one, the port speaks only TLS. */
  certificate?: Certificate;
  secrets: Secrets;
  /** Reads the secrets as they are now, so that a rotated signing key takes effect. */
  rereadSecrets?(): Promise<Secrets>;
  /** Between heartbeats on Control and Process. By default BUBU_GRPC_HEARTBEAT_INTERVAL, else 10 s. */
  heartbeatMs?: number;
  /** Causes for `/readyz` beside those of the services in this process, such as a full disk under `weir dev`. */
  hostProblems?(): string[];
  onListening(bound: Address): void;
}

/**
 * Serves Weir's API on one port: it authenticates each call and passes it on over NATS. It keeps no state of its
 * own, so after a crash its clients reconnect, to this gateway or another, and go on.
 *
 * A packet comes in on a StepSession, passes PacketReceiver and CreditedWriter, and IngressLogWriter stores it. The
 * InboxSender of the receiving step's session sends it on. A signal is published by `send-signals.ts`, and its turn
 * reaches a worker through OfferSubscription and WorkerLink.
 */
export function connectorGateway(options: GatewayOptions): Service {
  const { address, addressFlag, secrets, onListening, heartbeatMs = heartbeatFromEnvironment() } = options;
  return {
    name: "connector-gateway",
    async run(context, signal): Promise<void> {
      const gateway: Gateway = { ...context, draining: signal };
      const operations = {
        problems: (): string[] =>
          signal.aborted ? [STOPPING] : [...(options.hostProblems?.() ?? []), ...problemsOf(context.metrics)],
        metrics: context.metrics,
      };
      const tokens = new TokenVerifier(secrets, options.rereadSecrets, context.log);
      // The log's writers do not stop on `signal`, because open calls still store packets during the
      // shutdown.
      const writers = new TaskGroup();
      const ingress = new IngressLogWriter(context.broker, writers);
      const packets = packetContext(gateway, ingress, heartbeatMs);
      const calls = new CallCounter(context.metrics);
      const handlers: UniversalHandler[] = [];
      const handler = connectNodeAdapter({
        routes: (router) => handlers.push(...addRoutes(router, gateway, packets, tokens, calls)),
        interceptors: [
          shortenErrors,
          calls.interceptor(),
          refuseStaleCalls(context.broker),
          authorize(new AgentNameCache(context.broker)),
          endWithToken(tokens),
        ],
        readMaxBytes: MAX_REQUEST_BYTES,
        // Audio and video do not shrink, and trying costs more than the rest of a packet's trip.
        compressMinBytes: Number.MAX_SAFE_INTEGER,
        fallback: (request, response) => answerOperations(operations, request.url, response),
      });
      const listener = new GatewayListener(
        sameOriginOnly(
          withRawGrpc(withConsole(handler), { packets, tokens, calls, maxBytes: MAX_REQUEST_BYTES }),
          options,
        ),
        acceptSockets({ ...gateway, handlers, tokens }, options),
        options.certificate,
      );
      onListening(await listen(listener.server, address, addressFlag));
      await Promise.all([
        answerUptime(context.broker, signal),
        tokens.review(signal),
        announceOutage(context.broker, listener, signal),
      ]);
      await listener.close(GRACE_MS);
      writers.stop();
      await writers.join();
    },
  };
}

function heartbeatFromEnvironment(): number {
  const text = process.env.BUBU_GRPC_HEARTBEAT_INTERVAL;
  if (!text) return HEARTBEAT_MS;
  const ms = parseDuration(text);
  if (ms > 0) return ms;
  throw new Error(`BUBU_GRPC_HEARTBEAT_INTERVAL is "${text}"; it must be a positive duration such as 10s`);
}

function addRoutes(
  router: ConnectRouter,
  gateway: Gateway,
  packets: PacketContext,
  tokens: TokenVerifier,
  calls: CallCounter,
): UniversalHandler[] {
  addPacketRoutes(router, packets);
  addStoryRoutes(router, gateway);
  addSignalRoutes(router, gateway);
  addHookRoutes(router, gateway);
  addReflection(router);
  for (const [index, handler] of router.handlers.entries())
    router.handlers[index] = admitting(calls.countingRefusals(handler), tokens);
  return router.handlers;
}
