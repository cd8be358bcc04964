import type { ReceivedCall } from "../launcher/receiver.ts";
import { type Entry, itemSchema, now } from "./ledger.ts";

/** The ledger's entry for a call of one of the hooks in definitions.ts. */
export function entryOfCall({ path, headers }: ReceivedCall): Entry {
  const [flow, lane = "", detail = ""] = decodeURIComponent(path.slice(1)).split("_");
  if (flow === "lapsed") return { kind: "lapsed", lane, time: now() - (Date.now() - Date.parse(detail)) };
  const item = itemSchema.parse({ flow, lane, number: Number(detail) });
  return { kind: "arrived", ...item, identity: String(headers["x-scion-hook-id"]), time: now() };
}
