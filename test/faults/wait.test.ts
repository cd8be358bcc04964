import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { waitFor } from "./wait.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

/** Waits with one second of patience for what is missing at each look, and says how that ended. */
async function outcomeOf(missingAt: (look: number) => string[]): Promise<string> {
  let look = 0;
  const waiting = waitFor("it", () => missingAt(look++), {
    patienceMs: 1_000,
    signal: new AbortController().signal,
  });
  const outcome = waiting.then(() => "done", String);
  await vi.advanceTimersByTimeAsync(60_000);
  return Promise.race([outcome, "still waiting"]);
}

test("a wait goes on past its patience while things move", async () => {
  expect(await outcomeOf((look) => (look < 100 ? [`item ${look}`] : []))).toBe("done");
});

test("it gives up when nothing moves, or only back and forth", async () => {
  expect(await outcomeOf(() => ["a"])).toBe("Error: gave up waiting for it: a");
  expect(await outcomeOf((look) => [look % 2 === 0 ? "a" : "b"])).toMatch("gave up");
});
