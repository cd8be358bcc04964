import { once } from "node:events";
import { request } from "node:http";
import { signToken } from "@weir/secrets";
import { afterAll, expect, test } from "vitest";
import { startBroker, startGateway } from "#launcher";

const server = await startBroker();
const gateway = await startGateway(server);
const { host, port } = new URL(gateway.url);
afterAll(async () => {
  await gateway.stop();
  await server.stop();
});

test.each([
  [{}, 200],
  [{ origin: `http://${host}` }, 200],
  [{ host: `localhost:${port}`, origin: `http://localhost:${port}` }, 200],
  [{ origin: "http://elsewhere.test" }, 403],
  [{ origin: "http://127.0.0.1:1" }, 403],
  [{ origin: "null" }, 403],
  [{ host: `rebound.test:${port}`, origin: `http://rebound.test:${port}` }, 403],
  [{ host: "not a host" }, 403],
])("a request with the headers %j is answered %d", async (headers, status) => {
  const [response] = await once(
    request(`${gateway.url}/metrics`, { headers, agent: false }).end(),
    "response",
  );
  expect(response.resume().statusCode).toBe(status);
});

test.each([
  ["no token", undefined, 401],
  ["a token of the wrong scope", { scope: "read" }, 403],
])("a caller with %s is refused before its body has arrived", async (_, grant, status) => {
  const headers = { "content-type": "application/json", "content-length": 40_000_000 };
  if (grant) headers.authorization = `Bearer ${await signToken(server.secrets, grant)}`;
  const call = request(`${gateway.url}/weir.v1.DefinitionService/Apply`, {
    method: "POST",
    headers,
    agent: false,
  });
  call.write("{");
  const [response] = await once(call, "response");
  call.destroy();
  expect(response.statusCode).toBe(status);
});
