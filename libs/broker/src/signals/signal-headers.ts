import { headers, type MsgHdrs } from "@nats-io/transport-node";
import type { StoredHeaders } from "../jetstream/stored-headers.ts";

export const signalHeaders = {
  id: "Nats-Msg-Id",
  /** The id that steps see, where it must not deduplicate: on a delayed or a redriven signal. */
  shownId: "Weir-Signal-Id",
  /** When the first try at this write began, in Unix milliseconds. */
  issuedAt: "Weir-Issued-At",
  sourceRun: "Weir-Source-Run",
  sourceNamespace: "Weir-Source-Namespace",
  sourceStep: "Weir-Source-Step",
  namespace: "Weir-Namespace",
  /** JSON in base64url, since a header's name and value cannot hold every text. */
  metadata: "Weir-Metadata",
  /** `<run sequence> <step in base64url>` */
  redrive: "Weir-Redrive",
  traceparent: "traceparent",
} as const;

/** As JSON. With the other headers, it fits the room that `maxBodyBytes` leaves. */
export const MAX_METADATA_BYTES = 4 * 1024;
const NOT_METADATA = /^(nats-|weir-|traceparent$)/i;

/** Marks a message as a dead letter's second delivery. On a start mark, it asks for the first start again. */
export interface Redrive {
  /** The only step that is given it. */
  step: string;
  /** What the signal had the first time. */
  runSequence: bigint;
}

/** Who sent a signal. What does not apply is empty. */
export interface SignalSource {
  /** A stream run, or with `sourceNamespace`, a Story run. */
  sourceRunId: string;
  sourceNamespace: string;
  sourceStep: string;
}

export interface SignalHeading extends Partial<SignalSource> {
  /** When the first try at this write began, in Unix milliseconds, or any time before that. */
  issuedAt: number;
  shownId?: string;
  /** The namespace that it belongs to. A stream run takes that of the first such signal, and refuses the others. */
  namespace?: string;
  traceparent?: string;
  metadata?: Record<string, string>;
  redrive?: Redrive;
}

export function writeHeading({
  issuedAt,
  shownId,
  namespace,
  sourceRunId,
  sourceNamespace,
  sourceStep,
  traceparent,
  metadata,
  redrive,
}: SignalHeading): MsgHdrs {
  const head = headers();
  head.set(signalHeaders.issuedAt, String(Math.max(0, Math.floor(issuedAt))));
  if (shownId) head.set(signalHeaders.shownId, shownId);
  if (sourceRunId) head.set(signalHeaders.sourceRun, encodeURIComponent(sourceRunId));
  if (sourceNamespace) head.set(signalHeaders.sourceNamespace, encodeURIComponent(sourceNamespace));
  if (sourceStep) head.set(signalHeaders.sourceStep, encodeURIComponent(sourceStep));
  if (namespace) head.set(signalHeaders.namespace, encodeURIComponent(namespace));
  if (traceparent) head.set(signalHeaders.traceparent, traceparent);
  if (metadata && Object.keys(metadata).length > 0)
    head.set(signalHeaders.metadata, encode(JSON.stringify(metadata)));
  if (redrive) head.set(signalHeaders.redrive, `${redrive.runSequence} ${encode(redrive.step)}`);
  return head;
}

/** The id that steps see, or empty if the publisher gave none. */
export function readSignalId(head: StoredHeaders | undefined): string {
  return head?.get(signalHeaders.shownId) || head?.get(signalHeaders.id) || "";
}

export function readIssuedAt(head: StoredHeaders | undefined): number | undefined {
  const text = head?.get(signalHeaders.issuedAt) ?? "";
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

export function readSource(head: StoredHeaders | undefined): SignalSource {
  return {
    sourceRunId: readName(head, signalHeaders.sourceRun),
    sourceNamespace: readName(head, signalHeaders.sourceNamespace),
    sourceStep: readName(head, signalHeaders.sourceStep),
  };
}

/** The namespace that the signal belongs to, or empty if any run may take it. */
export function readNamespace(head: StoredHeaders | undefined): string {
  return readName(head, signalHeaders.namespace);
}

/** Weir percent-encodes the header; another publisher may not have. */
function readName(head: StoredHeaders | undefined, header: string): string {
  const text = head?.get(header).slice(0, 1024) ?? "";
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function readRedrive(head: StoredHeaders | undefined): Redrive | undefined {
  const [, runSequence, step] =
    /^(\d{1,18}) ([\w-]{1,400})$/.exec(head?.get(signalHeaders.redrive) ?? "") ?? [];
  return runSequence && step ? { step: decode(step), runSequence: BigInt(runSequence) } : undefined;
}

/** An emit's metadata, or a plain publisher's own headers. Entries past `MAX_METADATA_BYTES` are left out. */
export function readMetadata(head: StoredHeaders | undefined): Record<string, string> {
  if (!head) return {};
  const plain = head
    .entries()
    .filter(([name]) => !NOT_METADATA.test(name))
    .map(([name, values]): [string, string] => [name, values.join(", ")]);
  let room = MAX_METADATA_BYTES;
  return Object.fromEntries(
    [...parseEntries(head.get(signalHeaders.metadata)), ...plain].filter(([name, value]) => {
      const bytes = Buffer.byteLength(JSON.stringify(name) + JSON.stringify(value)) + 2;
      if (bytes > room) return false;
      room -= bytes;
      return true;
    }),
  );
}

function parseEntries(header: string): [string, string][] {
  if (!header) return [];
  try {
    return Object.entries(JSON.parse(decode(header))).flatMap(([name, value]): [string, string][] =>
      typeof value === "string" ? [[name, value]] : [],
    );
  } catch {
    // Not written by Weir, and no reason to refuse the signal.
    return [];
  }
}

function encode(text: string): string {
  return Buffer.from(text).toString("base64url");
}

function decode(text: string): string {
  return Buffer.from(text, "base64url").toString();
}
