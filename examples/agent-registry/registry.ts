// A registry of agents on loopback, which prints each call.
import { createServer, type IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";

const agents = new Map<string, object>();
/** A hook may be delivered twice, and its id is the same each time. */
const registrations = new Map<string, string>();

async function answer(request: IncomingMessage): Promise<[status: number, body: unknown]> {
  const body = await text(request);
  console.log(`${request.method} ${request.url} ${body}`.trim());
  if (request.method === "GET") return [200, Object.fromEntries(agents)];
  if (request.method === "POST") {
    const key = String(request.headers["x-scion-hook-id"]);
    const id = registrations.get(key) ?? `a${registrations.size + 1}`;
    registrations.set(key, id);
    agents.set(id, JSON.parse(body));
    return [201, { id }];
  }
  const id = /^\/agents\/(\w+)/.exec(request.url ?? "")?.[1] ?? "";
  if (!agents.has(id)) return [404, {}];
  if (request.method === "DELETE") agents.delete(id);
  else agents.set(id, { ...agents.get(id), ...JSON.parse(body) });
  return [200, {}];
}

const server = createServer((request, response) => {
  answer(request).then(
    ([status, body]) =>
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body)),
    () => response.writeHead(400).end(),
  );
});
server.listen(Number(process.argv[2] ?? 7411), "127.0.0.1", () => {
  const address = server.address();
  if (typeof address === "object") console.log(`Registry at http://127.0.0.1:${address?.port}`);
});
