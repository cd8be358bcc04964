import { expect, test } from "vitest";
import { readSettings } from "./settings.ts";

test("an option wins over its variable, and a variable over the default", () => {
  const env = {
    BUBU_GRPC_CHANNEL_BUFFER_SIZE: "4",
    BUBU_GRPC_HANG_TIMEOUT: "1m30s",
    BUBU_GRPC_DIAL_TIMEOUT: "",
    BUBU_GRPC_RECONNECT_MAX_RETRIES: "-1",
  };
  expect(readSettings({ bufferSize: 2 }, env)).toMatchObject({
    bufferSize: 2,
    hangTimeoutMs: 90_000,
    dialTimeoutMs: 10_000,
    reconnectMaxRetries: -1,
  });
});

test.each([
  [{}, { BUBU_GRPC_MESSAGE_TIMEOUT: "30" }, 'BUBU_GRPC_MESSAGE_TIMEOUT: "30" has no unit'],
  [{}, { BUBU_GRPC_CHANNEL_SEND_TIMEOUT: "-1s" }, 'is "-1s"; it must be a duration from 0'],
  [{}, { BUBU_GRPC_CHANNEL_BUFFER_SIZE: "many" }, "it must be a whole number from 1 up"],
  [{ reconnectBaseBackoffMs: 0 }, {}, "The option reconnectBaseBackoffMs is 0"],
])("a bad value is refused by name: %j %j", (options, env, message) => {
  expect(() => readSettings(options, env)).toThrow(message);
});
