import { headers, type MsgHdrs } from "@nats-io/transport-node";

export const signalHeaders = {
  id: "Nats-Msg-Id",
  /** The id that steps see, where it must not deduplicate: on a delayed or a redriven signal. */
  shownId: "Weir-Signal-Id",
  sourceRun: "Weir-Source-Run",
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

export interface SignalHeading {
  shownId?: string;
  sourceRunId?: string;
  traceparent?: string;
  metadata?: Record<string, string>;
  redrive?: Redrive;
}

export function writeHeading({
  shownId,
  sourceRunId,
  traceparent,
  metadata,
  redrive,
}: SignalHeading): MsgHdrs {
  const head = headers();
  if (shownId) head.set(signalHeaders.shownId, shownId);
  if (sourceRunId) head.set(signalHeaders.sourceRun, encodeURIComponent(sourceRunId));
  if (traceparent) head.set(signalHeaders.traceparent, traceparent);
  if (metadata && Object.keys(metadata).length > 0)
    head.set(signalHeaders.metadata, encode(JSON.stringify(metadata)));
  if (redrive) head.set(signalHeaders.redrive, `${redrive.runSequence} ${encode(redrive.step)}`);
  return head;
}

/** The id that steps see, or empty if the publisher gave none. */
export function readSignalId(head: MsgHdrs | undefined): string {
  return head?.get(signalHeaders.shownId) || head?.get(signalHeaders.id) || "";
}

/** Weir percent-encodes the header; another publisher may not have. */
export function readSourceRun(head: MsgHdrs | undefined): string {
  const text = head?.get(signalHeaders.sourceRun).slice(0, 1024) ?? "";
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function readRedrive(head: MsgHdrs | undefined): Redrive | undefined {
  const [, runSequence, step] =
    /^(\d{1,18}) ([\w-]{1,400})$/.exec(head?.get(signalHeaders.redrive) ?? "") ?? [];
  return runSequence && step ? { step: decode(step), runSequence: BigInt(runSequence) } : undefined;
}

/** An emit's metadata, or a plain publisher's own headers. Entries past `MAX_METADATA_BYTES` are left out. */
export function readMetadata(head: MsgHdrs | undefined): Record<string, string> {
  if (!head) return {};
  const plain = head
    .keys()
    .filter((name) => !NOT_METADATA.test(name))
    .map((name): [string, string] => [name, head.values(name).join(", ")]);
  let room = MAX_METADATA_BYTES;
  return Object.fromEntries(
    [...parseEntries(head.get(signalHeaders.metadata)), ...plain].filter(([name, value]) => {
      const bytes = Buffer.byteLength(`"${name}":"${value}",`);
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
