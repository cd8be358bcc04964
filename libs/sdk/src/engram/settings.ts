import { parseDuration } from "@weir/documents/go-duration";
import { messageOf } from "@weir/tasks";
import { WeirError } from "../weir-error.ts";

/** An option wins over its environment variable, which holds a Go duration such as `500ms`. A timeout of 0 is off. */
export interface EngramSettings {
  /** Messages queued in each direction. `BUBU_GRPC_CHANNEL_BUFFER_SIZE`, 16. */
  bufferSize: number;
  /** Reconnects when one write is blocked this long, even by backpressure. `BUBU_GRPC_CHANNEL_SEND_TIMEOUT`, off. */
  sendTimeoutMs: number;
  /** Reconnects when the handshake takes, or the gateway is silent, this long. `BUBU_GRPC_MESSAGE_TIMEOUT`, 30 s. */
  messageTimeoutMs: number;
  /** Reconnects when the gateway is silent this long. `BUBU_GRPC_HANG_TIMEOUT`, off. */
  hangTimeoutMs: number;
  /** How long a new connection waits for the gateway's first answer. `BUBU_GRPC_DIAL_TIMEOUT`, 10 s. */
  dialTimeoutMs: number;
  /** `BUBU_GRPC_RECONNECT_BASE_BACKOFF`, 500 ms. */
  reconnectBaseBackoffMs: number;
  /** `BUBU_GRPC_RECONNECT_MAX_BACKOFF`, 30 s. If neither backoff is set, uncounted tries come every 1.5 s. */
  reconnectMaxBackoffMs: number;
  /** Retries in a row before the engram fails; negative for no limit. `BUBU_GRPC_RECONNECT_MAX_RETRIES`, 10. */
  reconnectMaxRetries: number;
  /** `BUBU_TRANSPORT_HEARTBEAT_INTERVAL`, 30 s. */
  heartbeatIntervalMs: number;
  /** Warns when the handler went past a message this long ago without calling `done`. By default 30 s. */
  doneWarningMs: number;
}

export interface ResolvedSettings extends EngramSettings {
  /** Whether the user gave either backoff setting. */
  backoffIsSet: boolean;
}

interface SettingKind {
  parse(text: string): number;
  allows(value: number): boolean;
  expected: string;
}

/** The longest delay that a timer honours. */
const LONGEST_MS = 2 ** 31 - 1;

const TIMEOUT: SettingKind = {
  parse: parseDuration,
  allows: (ms) => ms >= 0 && ms <= LONGEST_MS,
  expected: "a duration from 0 (off) to 596h",
};
const BACKOFF: SettingKind = {
  parse: parseDuration,
  allows: (ms) => ms > 0 && ms <= LONGEST_MS,
  expected: "a duration above 0, up to 596h",
};
const SIZE: SettingKind = {
  parse: Number,
  allows: (size) => Number.isInteger(size) && size >= 1,
  expected: "a whole number from 1 up",
};
const RETRIES: SettingKind = {
  parse: Number,
  allows: Number.isInteger,
  expected: "a whole number, negative for no limit",
};

export function readSettings(
  options: Partial<EngramSettings>,
  env: Record<string, string | undefined>,
): ResolvedSettings {
  const chosen = new Set<keyof EngramSettings>();
  const read = (
    option: keyof EngramSettings,
    kind: SettingKind,
    fallback: number,
    variable?: string,
  ): number => {
    const given = options[option];
    const text = variable && env[variable]?.trim();
    if (given !== undefined || text) chosen.add(option);
    if (given !== undefined) return checked(`The option ${option} is ${given}`, given, kind);
    return text ? checked(`${variable} is "${text}"`, parsed(variable, text, kind), kind) : fallback;
  };
  const settings = {
    bufferSize: read("bufferSize", SIZE, 16, "BUBU_GRPC_CHANNEL_BUFFER_SIZE"),
    sendTimeoutMs: read("sendTimeoutMs", TIMEOUT, 0, "BUBU_GRPC_CHANNEL_SEND_TIMEOUT"),
    messageTimeoutMs: read("messageTimeoutMs", TIMEOUT, 30_000, "BUBU_GRPC_MESSAGE_TIMEOUT"),
    hangTimeoutMs: read("hangTimeoutMs", TIMEOUT, 0, "BUBU_GRPC_HANG_TIMEOUT"),
    dialTimeoutMs: read("dialTimeoutMs", TIMEOUT, 10_000, "BUBU_GRPC_DIAL_TIMEOUT"),
    reconnectBaseBackoffMs: read("reconnectBaseBackoffMs", BACKOFF, 500, "BUBU_GRPC_RECONNECT_BASE_BACKOFF"),
    reconnectMaxBackoffMs: read("reconnectMaxBackoffMs", BACKOFF, 30_000, "BUBU_GRPC_RECONNECT_MAX_BACKOFF"),
    reconnectMaxRetries: read("reconnectMaxRetries", RETRIES, 10, "BUBU_GRPC_RECONNECT_MAX_RETRIES"),
    heartbeatIntervalMs: read("heartbeatIntervalMs", TIMEOUT, 30_000, "BUBU_TRANSPORT_HEARTBEAT_INTERVAL"),
    doneWarningMs: read("doneWarningMs", TIMEOUT, 30_000),
  };
  const backoffIsSet = chosen.has("reconnectBaseBackoffMs") || chosen.has("reconnectMaxBackoffMs");
  return { ...settings, backoffIsSet };
}

function parsed(variable: string, text: string, kind: SettingKind): number {
  try {
    return kind.parse(text);
  } catch (error) {
    throw new WeirError("invalid_argument", `${variable}: ${messageOf(error)}`);
  }
}

function checked(subject: string, value: number, { allows, expected }: SettingKind): number {
  if (typeof value === "number" && allows(value)) return value;
  throw new WeirError("invalid_argument", `${subject}; it must be ${expected}.`);
}
