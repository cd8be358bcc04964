import { expect, test } from "vitest";
import { contentOf, ENVELOPE_MIME_TYPE, envelopeFrame, payloadJsonOf, readEnvelope } from "./index.ts";

const PAYLOAD = '{"id":9123456789012345677,"n":1}';
const json = Buffer.from(`{"version":"v1","payload":${PAYLOAD}}`);
const frame = { case: "binary", value: { mimeType: ENVELOPE_MIME_TYPE, payload: json } };

test.each([undefined, JSON.parse(PAYLOAD)])(
  "a long integer in an envelope keeps its digits (%#)",
  (payload) => {
    expect(contentOf({ frame, payload }).payload).toEqual({ id: "9123456789012345677", n: 1 });
    expect(payloadJsonOf({ frame, payload })).toBe(PAYLOAD);
    const rewritten = envelopeFrame({ ...readEnvelope({ frame }), kind: "other" });
    expect(payloadJsonOf({ frame: rewritten, payload })).toBe(PAYLOAD);
  },
);
