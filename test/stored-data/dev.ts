import { type JetStreamManager, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { readSecrets } from "@weir/secrets";
import { type TestProcess, WEIR } from "../launcher/process.ts";

export const DEV: readonly string[] = [...WEIR, "dev", "--json", "--port", "0", "--nats-port", "0"];

export interface Ready {
  url: string;
  token: string;
  natsUrl: string;
}

export async function ready(dev: TestProcess): Promise<Ready> {
  const [line] = await dev.printed(/^.*\n/);
  return JSON.parse(line);
}

/** Manages the streams of a running `weir dev`, as its services' user. */
export async function manageStreams(
  { natsUrl }: Ready,
  dataDirectory: string,
  work: (manager: JetStreamManager) => Promise<void>,
): Promise<void> {
  const { natsPasswords } = await readSecrets(dataDirectory);
  const connection = await connect({
    servers: new URL(natsUrl).host,
    user: "weir",
    pass: natsPasswords.weir,
  });
  try {
    await work(await jetstreamManager(connection));
  } finally {
    await connection.close();
  }
}
