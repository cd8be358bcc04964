import type { MessageInitShape } from "@bufbuild/protobuf";
import { ConnectError, createClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import {
  type ControlRequestSchema,
  type ControlResponse,
  type DataRequestSchema,
  type DataResponse,
  TransportConnectorService,
} from "@weir/proto/transport/v1/connector";
import { Channel } from "@weir/tasks";

/** One streaming call, as a client sees it. */
export interface RawCall<Request, Response> {
  requests: Channel<Request>;
  responses: Response[];
  /** The error that the call ended with, if any. */
  ended: Promise<ConnectError | undefined>;
}

export interface RawStep {
  data: RawCall<MessageInitShape<typeof DataRequestSchema>, DataResponse>;
  control: RawCall<MessageInitShape<typeof ControlRequestSchema>, ControlResponse>;
  /** Drops the connection, as a crash would. */
  cut(): Promise<void>;
}

export interface RawOptions {
  protocol?: "grpc" | "connect";
  /** Added to the usual headers. An undefined value removes one. */
  headers?: Record<string, string | undefined>;
}

/** Data and Control for one step with nothing in between, for tests of the wire itself. */
export function rawStep(
  gateway: { url: string; token: string },
  run: string,
  step: string,
  options: RawOptions = {},
): RawStep {
  const sessionManager = new Http2SessionManager(gateway.url);
  const settings = { baseUrl: gateway.url, sessionManager, httpVersion: "2" } as const;
  const transport =
    options.protocol === "connect" ? createConnectTransport(settings) : createGrpcTransport(settings);
  const client = createClient(TransportConnectorService, transport);
  const controller = new AbortController();
  const { signal } = controller;
  const headers = stepHeaders(gateway.token, run, step, options.headers);
  const data: RawStep["data"] = rawCall(signal, (requests) => client.data(requests, { headers, signal }));
  const control: RawStep["control"] = rawCall(signal, (requests) =>
    client.control(requests, { headers, signal }),
  );
  const cut = async (): Promise<void> => {
    controller.abort();
    await Promise.all([data.ended, control.ended]);
    sessionManager.abort();
  };
  return { data, control, cut };
}

export function stepHeaders(
  token: string,
  run: string,
  step: string,
  extra: RawOptions["headers"] = {},
): [string, string][] {
  const all = {
    authorization: `Bearer ${token}`,
    "bubu-transport-protocol": "1.0.0",
    "storyrun-namespace": "default",
    "storyrun-name": run,
    "current-step-id": step,
    ...extra,
  };
  return Object.entries(all).filter(([, value]) => value !== undefined);
}

export function rawCall<Request, Response>(
  signal: AbortSignal,
  open: (requests: AsyncIterable<Request>) => AsyncIterable<Response>,
): RawCall<Request, Response> {
  const requests = new Channel<Request>();
  const responses: Response[] = [];
  const collect = async (): Promise<undefined> => {
    for await (const response of open(requests.read(signal))) responses.push(response);
    return undefined;
  };
  return { requests, responses, ended: collect().catch((error: unknown) => ConnectError.from(error)) };
}
