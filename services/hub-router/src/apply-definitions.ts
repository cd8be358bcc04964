import { createHash } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, Definitions } from "@weir/broker";
import { formatProblem } from "@weir/documents";
import type { ApplyRequest, ApplyResponseSchema } from "@weir/proto/weir/v1/definition";
import { type Loaded, loadDefinitionsInTurns, parseTransport } from "@weir/story";

/** The checks that are under way, by a digest of what they were given. */
const checking = new Map<string, Promise<Loaded>>();

/**
 * Checks the files. That can take seconds, and the gateway repeats a slow call. The repeat shares the check that is
 * under way, because a second one would slow both down.
 */
function load(files: ApplyRequest["files"], knownTransports: readonly string[]): Promise<Loaded> {
  const hash = createHash("sha256").update(JSON.stringify(knownTransports));
  for (const { name, content } of files) hash.update(JSON.stringify([name, content.length])).update(content);
  const key = hash.digest("base64");
  const loaded =
    checking.get(key) ??
    loadDefinitionsInTurns(files, { knownTransports }).finally(() => checking.delete(key));
  checking.set(key, loaded);
  return loaded;
}

/** Checks every file before it stores any. */
export async function applyDefinitions(
  broker: Broker,
  { files }: ApplyRequest,
  signal: AbortSignal,
): Promise<MessageInitShape<typeof ApplyResponseSchema>> {
  const store = new Definitions(broker);
  const knownTransports = (await store.all("Transport", signal)).map((source) => parseTransport(source).name);
  const { definitions, errors, warnings } = await load(files, knownTransports);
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
