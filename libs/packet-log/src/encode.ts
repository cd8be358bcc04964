import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { Delivery, InboxCursor, IngressEntry } from "@weir/proto/weir/v1/packet_log";

/** A writer never shrinks, so one that has held a large packet is not kept. */
const KEEP_BYTES = 2 * 1024 * 1024;

/** `toBinary` grows a new buffer from 128 bytes for every message, which is most of what a small batch costs. */
let writer = new BinaryWriter();

/** The same bytes as `toBinary` of an IngressBatch. */
export function encodeIngressBatch(entries: readonly IngressEntry[]): Uint8Array {
  for (const { runUid, step, producer, firstNumber, packets, run, interruptHeard } of entries) {
    open(1);
    text(1, runUid);
    text(2, step);
    text(3, producer);
    count(4, firstNumber);
    for (const packet of packets) writer.tag(5, WireType.LengthDelimited).bytes(packet);
    if (run) {
      open(6);
      text(1, run.namespace);
      text(2, run.name);
      writer.join();
    }
    if (interruptHeard !== undefined) writer.tag(7, WireType.Varint).uint32(interruptHeard);
    writer.join();
  }
  return finish();
}

/** The same bytes as `toBinary` of an InboxBatch. */
export function encodeInboxBatch(cursor: InboxCursor, deliveries: readonly Delivery[]): Uint8Array {
  open(1);
  writeCursor(cursor);
  writer.join();
  for (const {
    ordinal,
    partitionSequence,
    partition,
    lane,
    packet,
    step,
    path,
    sender,
    hook,
  } of deliveries) {
    open(2);
    count(1, ordinal);
    count(2, partitionSequence);
    text(3, partition);
    count(4, lane);
    if (packet.length > 0) writer.tag(5, WireType.LengthDelimited).bytes(packet);
    text(6, step);
    for (const id of path) writer.tag(7, WireType.LengthDelimited).string(id);
    text(8, sender);
    count(9, hook);
    writer.join();
  }
  return finish();
}

function writeCursor({ ordinal, acked, dropped, seen, partitions, partitionBase, cuts }: InboxCursor): void {
  count(1, ordinal);
  count(2, acked);
  if (dropped.length > 0) {
    open(3);
    for (const each of dropped) writer.uint64(each);
    writer.join();
  }
  if (seen) {
    open(4);
    count(1, seen.position);
    count(2, seen.index);
    for (const { step, producer, number } of seen.producers) {
      open(3);
      text(1, step);
      text(2, producer);
      count(3, number);
      writer.join();
    }
    count(4, seen.hooks);
    writer.join();
  }
  for (const { partition, sequence } of partitions) {
    open(5);
    text(1, partition);
    count(2, sequence);
    writer.join();
  }
  count(6, partitionBase);
  for (const cut of cuts) {
    open(7);
    text(1, cut.sender);
    count(2, cut.number);
    count(3, cut.ordinal);
    writer.join();
  }
}

function open(field: number): void {
  writer.tag(field, WireType.LengthDelimited).fork();
}

function text(field: number, value: string): void {
  if (value) writer.tag(field, WireType.LengthDelimited).string(value);
}

function count(field: number, value: bigint | number): void {
  if (!value) return;
  writer.tag(field, WireType.Varint);
  if (value < 2 ** 32) writer.uint32(Number(value));
  else writer.uint64(value);
}

function finish(): Uint8Array {
  const bytes = writer.finish();
  if (bytes.length > KEEP_BYTES) writer = new BinaryWriter();
  return bytes;
}
