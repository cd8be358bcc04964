import { createServer } from "node:http2";
import { Code, createClient } from "@connectrpc/connect";
import {
  connectNodeAdapter,
  createConnectTransport,
  createGrpcTransport,
  Http2SessionManager,
} from "@connectrpc/connect-node";
import { DefinitionService } from "@weir/proto/weir/v1/definition";
import { listen } from "@weir/service";
import { expect, onTestFinished, test } from "vitest";
import { limitCalls } from "./limit-calls.ts";

test.each([
  ["gRPC", createGrpcTransport],
  ["Connect", createConnectTransport],
])(
  "over %s, a full connection is refused by name until a call ends, and another is served",
  async (_, transport) => {
    const held = [];
    const apply = ({ files }) => (files.length > 0 ? new Promise((resolve) => held.push(resolve)) : {});
    const routes = (router) => router.service(DefinitionService, { apply });
    const server = createServer(limitCalls(connectNodeAdapter({ routes }), 2));
    onTestFinished(() => void server.close());
    const { port } = await listen(server, { host: "127.0.0.1", port: 0 }, "the test's port");
    const connect = () => {
      const baseUrl = `http://127.0.0.1:${port}`;
      const sessionManager = new Http2SessionManager(baseUrl);
      onTestFinished(() => sessionManager.abort());
      return createClient(DefinitionService, transport({ baseUrl, httpVersion: "2", sessionManager }));
    };

    const greedy = connect();
    const open = [1, 2].map(() => greedy.apply({ files: [{ name: "hold" }] }));
    await expect.poll(() => held.length).toBe(2);
    await expect(greedy.apply({})).rejects.toMatchObject({
      code: Code.ResourceExhausted,
      rawMessage: expect.stringContaining("2 open calls"),
    });
    await connect().apply({});
    for (const release of held) release({});
    await Promise.all(open);
    await greedy.apply({});
  },
);
