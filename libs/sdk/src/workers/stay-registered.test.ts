import { expect, test } from "vitest";
import { WeirError } from "../weir-error.ts";
import { stayRegistered } from "./stay-registered.ts";

test("an outage, a refusal and the return are each logged once, and closing is not", async () => {
  const lines = [];
  const stop = new AbortController();
  const failing = (code) => () => Promise.reject(new WeirError(code, code));
  const calls = [
    async (onWelcome) => onWelcome(),
    failing("unavailable"),
    failing("unauthenticated"),
    failing("unauthenticated"),
    async (onWelcome) => [onWelcome(), stop.abort()],
  ];
  const connection = { logger: { warn: (line) => lines.push(line) } };
  await stayRegistered(
    connection,
    "engrams",
    (onWelcome) => calls.shift()(onWelcome),
    () => undefined,
    stop.signal,
  );
  expect(lines).toEqual([
    "The worker for engrams has lost Weir, and keeps trying: The server closed the stream.",
    "The worker for engrams was refused by Weir, and keeps trying: unauthenticated",
    "The worker for engrams is connected to Weir again.",
  ]);
});
