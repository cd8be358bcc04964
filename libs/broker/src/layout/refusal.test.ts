import { JetStreamApiError } from "@nats-io/jetstream";
import { expect, test } from "vitest";
import { adviceFor } from "./refusal.ts";

test.each([
  [10008, "JetStream system temporarily unavailable", false],
  [10058, "stream name already in use with a different configuration", false],
  [10005, "no suitable peers for placement", false],
  [10005, "no suitable peers for placement, peer offline, insufficient storage", false],
  [10005, "no suitable peers for placement, insufficient storage", true],
])("on a cluster, whether %d (%s) is final: %s", (err_code, description, final) => {
  expect(adviceFor(new JetStreamApiError({ code: 400, err_code, description })) !== undefined).toBe(final);
});
