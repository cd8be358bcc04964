// A program whose code holds the thread again and again. Its argument says which kind. Where its work has an
// end, the last piece blocks for good, so the gateway hears only what got out between the earlier ones.
import { setTimeout as sleep } from "node:timers/promises";
import { streamStep, Weir } from "../../dist/index.js";

const PIECES = 20;
const weir = new Weir();
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
let done = 0;
const work = () => void block(++done === PIECES ? Number.POSITIVE_INFINITY : 30);
const serve = (run) => weir.serve([streamStep({ name: "a", stream: "s", signals: ["n"], run })]);
const engram = (handler) => weir.engram({ run: "r", step: "s", bufferSize: 100 }, handler);

const kinds = {
  turns: () => serve(work),
  async "turns that wake together"() {
    const wakers = [];
    await serve(async () => {
      await new Promise((wake) => {
        // Timers of one length that are set together fire in one round of the event loop.
        if (wakers.push(wake) === PIECES) for (const each of wakers) setTimeout(each, 1);
        if (wakers.length === PIECES) block(5);
      });
      work();
    });
  },
  packets: () =>
    engram(async (input) => {
      await sleep(100);
      for await (const message of input) {
        work();
        message.done();
      }
    }),
  source: () =>
    engram(async (_, output) => {
      for (;;) {
        work();
        await output.send({ payload: {} });
      }
    }),
  async agent() {
    const agent = await weir.agent({
      files: { name: "a.yaml", content: "name: a" },
      name: "a",
      leaseMs: 1_000,
    });
    for (;;) {
      block(30);
      await agent.status("thinking");
    }
  },
};
await kinds[process.argv[2]]();
