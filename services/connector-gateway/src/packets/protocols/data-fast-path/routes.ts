import { Http2ServerRequest, Http2ServerResponse } from "node:http2";
import type { DescMessage, DescMethod, MessageShape } from "@bufbuild/protobuf";
import type { connectNodeAdapter } from "@connectrpc/connect-node";
import { ControlRequestSchema, TransportConnectorService } from "@weir/proto/transport/v1/connector";
import { messageOf } from "@weir/tasks";
import { withAccess } from "../../../access/raw-access.ts";
import type { TokenVerifier } from "../../../access/token-verifier.ts";
import type { CallCounter } from "../../../server/call-counter.ts";
import type { DataControlPair } from "../../control/data-control-pair.ts";
import { serveControl } from "../../control/serve-control.ts";
import type { PacketContext } from "../../packet-context.ts";
import { decode } from "../../receiving/decode.ts";
import { readIdentity, type StepIdentity } from "../../session/step-identity.ts";
import { serveData } from "../data/serve-data.ts";
import { RawGrpcCall } from "./raw-grpc-call.ts";

type Handler = ReturnType<typeof connectNodeAdapter>;

const { data, control } = TransportConnectorService.method;

interface RawGrpcOptions {
  packets: PacketContext;
  tokens: TokenVerifier;
  calls: CallCounter;
  maxBytes: number;
}

/** Serves Data and Control itself when they come as plain binary gRPC. `library` gets every other call and form. */
export function withRawGrpc(library: Handler, { packets, tokens, calls, maxBytes }: RawGrpcOptions): Handler {
  return (request, response) => {
    if (
      !(
        request instanceof Http2ServerRequest &&
        response instanceof Http2ServerResponse &&
        isPlainGrpc(request)
      )
    ) {
      return library(request, response);
    }
    const serve = <Out extends DescMessage>(
      method: DescMethod & { output: Out },
      work: (
        call: RawGrpcCall<Out>,
        identity: StepIdentity,
        pair: DataControlPair,
        signal: AbortSignal,
      ) => Promise<void>,
    ): void => {
      const call = new RawGrpcCall<Out>(request, response, method.output, maxBytes);
      const admitted = async (open: AbortSignal): Promise<void> => {
        const headers = headersOf(request);
        await withAccess(tokens, { method, headers }, open, (signal) => {
          const identity = readIdentity(headers);
          return packets.pairs.join(identity.pair, (pair) => work(call, identity, pair, signal));
        });
      };
      call
        .serve((open) => calls.during(method, admitted(open)))
        .catch((error: unknown) => packets.log.debug({ cause: messageOf(error) }, "could not end a call"));
    };
    if (request.url === pathOf(data)) {
      serve(data, (call, identity, pair, signal) =>
        serveData(
          packets,
          { identity, pair, requests: call.requests(), responses: call, plain: call },
          signal,
        ),
      );
    } else if (request.url === pathOf(control)) {
      serve(control, (call, _, pair, signal) =>
        serveControl(
          packets,
          { pair, requests: decodeAll(ControlRequestSchema, call.requests()), responses: call },
          signal,
        ),
      );
    } else {
      library(request, response);
    }
  };
}

function isPlainGrpc({ method, headers }: Http2ServerRequest): boolean {
  const binary = /^application\/grpc(\+proto)?$/.test(headers["content-type"] ?? "");
  return (
    method === "POST" &&
    binary &&
    (headers["grpc-encoding"] ?? "identity") === "identity" &&
    !headers["grpc-timeout"]
  );
}

function headersOf({ headers }: Http2ServerRequest): Headers {
  const named = Object.entries(headers).filter(([name]) => !name.startsWith(":"));
  return new Headers(named.map(([name, value]): [string, string] => [name, String(value)]));
}

function pathOf({ parent, name }: DescMethod): string {
  return `/${parent.typeName}/${name}`;
}

async function* decodeAll<Desc extends DescMessage>(
  schema: Desc,
  groups: AsyncIterable<Uint8Array[]>,
): AsyncGenerator<MessageShape<Desc>> {
  for await (const group of groups) for (const bytes of group) yield decode(schema, bytes);
}
