// The counter as a Restate virtual object, in a process of its own. Its argument is its port.
import { createServer, type Http2ServerRequest, type Http2ServerResponse } from "node:http2";
import { requirePeer } from "../peers/install.ts";
import { fatalOrderCheck, type Item } from "./order.ts";

interface Context {
  key: string;
  get(name: string): Promise<number | null>;
  set(name: string, value: number): void;
}

interface RestateSdk {
  object(definition: { name: string; handlers: object }): object;
  createEndpointHandler(options: {
    services: object[];
  }): (request: Http2ServerRequest, response: Http2ServerResponse) => void;
}

const restate: RestateSdk = requirePeer("@restatedev/restate-sdk");
const checkOrder = fatalOrderCheck();

const counter = restate.object({
  name: "counter",
  handlers: {
    async add(ctx: Context, item: Item): Promise<number> {
      const count = ((await ctx.get("count")) ?? 0) + 1;
      checkOrder(ctx.key, item);
      ctx.set("count", count);
      return count;
    },
  },
});

createServer(restate.createEndpointHandler({ services: [counter] })).listen(
  Number(process.argv[2]),
  "127.0.0.1",
  () => console.log("ready"),
);
