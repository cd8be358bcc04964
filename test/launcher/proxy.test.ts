import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { listen } from "@weir/service";
import { expect, onTestFinished, test } from "vitest";
import { startProxy, type TcpProxy } from "./proxy.ts";

/** A socket, and all that it has heard. A dot stands for the end. */
interface Party {
  socket: Socket;
  heard: string;
}

function overhear(socket: Socket): Party {
  const party = { socket, heard: "" };
  socket.on("data", (chunk) => (party.heard += chunk)).on("end", () => (party.heard += "."));
  socket.on("error", () => (party.heard += "!"));
  onTestFinished(() => void socket.destroy());
  return party;
}

interface Rig {
  proxy: TcpProxy;
  served: Party[];
  call(): Promise<Party>;
  /** Sends bytes both ways through a second proxy, by when the first would have passed on its own. */
  settle(): Promise<void>;
}

/** A proxy before a server that answers in upper case. */
async function rig(): Promise<Rig> {
  const served: Party[] = [];
  const server = createServer((socket) => {
    socket.on("data", (chunk) => socket.write(String(chunk).toUpperCase()));
    served.push(overhear(socket));
  });
  const { port } = await listen(server, { host: "127.0.0.1", port: 0 }, "the server's port");
  const [proxy, control] = [await startProxy(async () => port), await startProxy(async () => port)];
  onTestFinished(async () => {
    await Promise.all([proxy.stop(), control.stop()]);
    server.close();
  });
  const call = async ({ port }: TcpProxy): Promise<Party> => {
    const party = overhear(connect(port, "127.0.0.1"));
    await once(party.socket, "connect");
    return party;
  };
  const settle = async (): Promise<void> => {
    const party = await call(control);
    await exchange(party, "-");
    await exchange(party, "-");
  };
  return { proxy, served, call: () => call(proxy), settle };
}

async function exchange({ socket }: Party, text: string): Promise<void> {
  socket.write(text);
  await once(socket, "data");
}

const heardBy = (parties: Party[]): string[] =>
  parties.map(({ heard }) => heard).filter((text) => text !== "--");

test("a black hole passes no byte, close or new connection, and all of them in order on release", async () => {
  const { proxy, served, call, settle } = await rig();
  const old = await call();
  await exchange(old, "a");
  proxy.hold();
  old.socket.write("b");
  old.socket.end("c");
  const fresh = await call();
  fresh.socket.write("d");
  await settle();
  expect(heardBy([old, fresh, ...served])).toEqual(["A", "", "a"]);
  proxy.release();
  await expect.poll(() => heardBy([old, fresh, ...served])).toEqual(["ABC.", "D", "abc.", "d"]);
});

test("an abandoned connection stays dead with neither side told, and a new one works", async () => {
  const { proxy, served, call, settle } = await rig();
  const old = await call();
  await exchange(old, "a");
  proxy.hold();
  old.socket.write("b");
  proxy.abandon();
  proxy.release();
  old.socket.end("c");
  served[0]?.socket.end("x");
  await exchange(await call(), "d");
  await settle();
  expect(heardBy([old, ...served])).toEqual(["A", "a", "d"]);
});

test("a delay holds back answers and not requests, until it is over or ended", async () => {
  const { proxy, served, call, settle } = await rig();
  const caller = await call();
  proxy.delay(3_600_000);
  caller.socket.write("a");
  await settle();
  await expect.poll(() => heardBy([caller, ...served])).toEqual(["", "a"]);
  proxy.delay(0);
  await expect.poll(() => caller.heard).toBe("A");
  proxy.delay(20);
  await exchange(caller, "b");
  expect(caller.heard).toBe("AB");
});
