import type { MessageInitShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, Definitions } from "@weir/broker";
import { formatProblem } from "@weir/documents";
import type { ApplyRequest, ApplyResponseSchema } from "@weir/proto/weir/v1/definition";
import { loadDefinitions, parseTransport } from "@weir/story";

/** Checks every file before it stores any. */
export async function apply(
  broker: Broker,
  { files }: ApplyRequest,
  signal: AbortSignal,
): Promise<MessageInitShape<typeof ApplyResponseSchema>> {
  const store = new Definitions(broker);
  const knownTransports = (await store.all("Transport", signal)).map((source) => parseTransport(source).name);
  const { definitions, errors, warnings } = loadDefinitions(files, { knownTransports });
  if (errors.length > 0) throw new ConnectError(errors.map(formatProblem).join("\n"), Code.InvalidArgument);

  // Stories last, so that a run started meanwhile never finds one without its Transport.
  const inOrder = definitions.toSorted((a, b) => Number(a.kind === "Story") - Number(b.kind === "Story"));
  for (const definition of inOrder) await store.put(definition, definition.source);
  return {
    applied: definitions.map((each) => ({
      kind: each.kind,
      name: each.name,
      namespace: each.kind === "Story" ? each.namespace : "",
    })),
    warnings: warnings.map(formatProblem),
  };
}
