// A worker in a process of its own, which passes each packet on with its own process id.
import { engram, Weir } from "weir";

const relay = engram({
  name: process.argv[2],
  async run(input, output, ctx) {
    console.log(`took ${ctx.run}`);
    for await (const message of input) {
      await output.send({ payload: { n: message.payload.n, pid: process.pid } });
      message.done();
    }
  },
});
await new Weir().serve([relay]);
console.log("serving");
