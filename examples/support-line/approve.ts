import { connect } from "@nats-io/transport-node";
import { STREAM } from "./call-summary.ts";

export const APPROVAL = "human.approved";

/** Approves a call with no Weir code at all: a signal is JSON on a NATS subject. */
export async function approveOverNats(natsUrl: string, run: string, by: string): Promise<void> {
  const { host, username, password } = new URL(natsUrl);
  const nats = await connect({ servers: host, user: username, pass: decodeURIComponent(password) });
  nats.publish(`weir.signal.${STREAM}.${run}.${APPROVAL}`, JSON.stringify({ by }));
  await nats.drain();
}
