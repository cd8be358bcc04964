import { expect, test } from "vitest";
import { goTuning } from "./go-tuning.ts";

const RELIABLE = { delivery: { semantics: "at_least_once" } };

test.each([
  [{}, "16"],
  [RELIABLE, "4096"],
  [{ flowControl: { mode: "credits", initialCredits: { messages: 64 } } }, "64"],
  [{ flowControl: { mode: "none", initialCredits: { messages: 64 } } }, "16"],
])("under %j the Go SDK's channels hold %s, as many as can await a receipt", (settings, size) => {
  expect(goTuning(JSON.stringify(settings), {}).BUBU_GRPC_CHANNEL_BUFFER_SIZE).toBe(size);
});

test("the engram's own setting wins, unless it is empty", () => {
  const own = { BUBU_GRPC_CHANNEL_BUFFER_SIZE: "8", BUBU_GRPC_MESSAGE_TIMEOUT: "" };
  expect(goTuning(JSON.stringify(RELIABLE), own)).toMatchObject({
    BUBU_GRPC_CHANNEL_BUFFER_SIZE: "8",
    BUBU_GRPC_MESSAGE_TIMEOUT: "596h",
  });
});
