import { create, ScalarType, toBinary } from "@bufbuild/protobuf";
import { InboxBatchSchema, InboxCursorSchema, IngressBatchSchema } from "@weir/proto/weir/v1/packet_log";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeInboxBatch, encodeIngressBatch } from "./encode.ts";

const SCALARS = {
  [ScalarType.STRING]: fc.string({ unit: "binary" }),
  [ScalarType.BYTES]: fc.uint8Array({ maxLength: 300, size: "max" }),
  [ScalarType.UINT32]: fc.nat(),
  [ScalarType.UINT64]: fc.bigInt(0n, 2n ** 64n - 1n),
};

/** Made from the schema, so that a field added there and forgotten in the encoder fails here. */
function messagesOf(schema) {
  const fields = schema.fields.map((field) => {
    const one = field.message ? messagesOf(field.message) : field.enum ? fc.nat(5) : SCALARS[field.scalar];
    return [field.localName, field.fieldKind === "list" ? fc.array(one, { maxLength: 3 }) : one];
  });
  return fc.record(Object.fromEntries(fields), { requiredKeys: [] }).map((init) => create(schema, init));
}

test("an ingress batch has the library's bytes", () => {
  const same = (batch) =>
    expect(encodeIngressBatch(batch.entries)).toEqual(toBinary(IngressBatchSchema, batch));
  fc.assert(
    fc.property(messagesOf(IngressBatchSchema), (batch) => void same(batch)),
    { seed: 8, numRuns: 300 },
  );
});

test("an inbox batch has the library's bytes", () => {
  fc.assert(
    fc.property(messagesOf(InboxBatchSchema), messagesOf(InboxCursorSchema), (batch, cursor) => {
      expect(encodeInboxBatch(cursor, batch.deliveries)).toEqual(
        toBinary(InboxBatchSchema, { ...batch, cursor }),
      );
    }),
    { seed: 9, numRuns: 300 },
  );
});
