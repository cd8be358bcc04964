import { once } from "node:events";
import { connect } from "node:net";
import { createInterface } from "node:readline";

export interface RawMessage {
  subject: Uint8Array | string;
  /** The whole block, from its `NATS/1.0` to its empty line, or whatever stands in their place. */
  headers?: Uint8Array | string;
  body: Uint8Array | string;
  reply?: string;
}

/** Publishes bytes that no client library would let through, and returns once the broker has read them. */
export async function publishRaw(natsUrl: string, messages: readonly RawMessage[]): Promise<void> {
  const { hostname, port, username, password } = new URL(natsUrl);
  const socket = connect(Number(port), hostname);
  const login = { user: username, pass: decodeURIComponent(password), headers: true, verbose: false };
  socket.write(`CONNECT ${JSON.stringify(login)}\r\n`);
  for (const { subject, headers = "", body, reply = "" } of messages) {
    const headerBytes = Buffer.byteLength(headers);
    const sizes = `${headerBytes > 0 ? headerBytes : ""} ${headerBytes + Buffer.byteLength(body)}`;
    const parts = [
      headerBytes > 0 ? "HPUB " : "PUB ",
      subject,
      ` ${reply} ${sizes}\r\n`,
      headers,
      body,
      "\r\n",
    ];
    socket.write(Buffer.concat(parts.map((part) => Buffer.from(part))));
  }
  socket.write("PING\r\n");
  const said: string[] = [];
  for await (const line of createInterface({ input: socket })) {
    if (line === "PONG") return void (await once(socket.end(), "close"));
    said.push(line);
  }
  throw new Error(`The broker closed the publisher's connection: ${said.at(-1)}`);
}
