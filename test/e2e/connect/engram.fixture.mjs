// Echoes what it receives, and prints what happens. The step's `with` and the arguments choose the rest.
import { dial } from "./go-sdk.fixture.mjs";

const config = JSON.parse(process.env.BUBU_STEP_CONFIG);
const say = (event, detail) => console.log(`${event} ${JSON.stringify(detail ?? {})}`);

const session = await dial({
  onDirective: (action, metadata) => say(action, metadata),
  onFailure(cause) {
    say("failed", cause);
    process.exit(70);
  },
  async onMessage(message, done, { send }) {
    const { audio, binary, kind, payload, inputs } = message;
    say("message", { kind, payload, inputs });
    if (process.argv.includes("--crash-on-3") && payload?.n === 3) process.exit(9);
    if (kind !== "hook") await send(audio ? { audio } : payload ? { kind, payload } : { binary });
    done();
  },
});
process.on("SIGTERM", () => {
  say("stopping");
  session.cancel();
});
process.on("SIGUSR2", async () => {
  for (let n = 1; n <= config.burst; n++)
    await session.send({ payload: { n, pad: "x".repeat(config.pad ?? 0) } });
  say("sent");
  if (config.leave) session.cancel();
});
say("started", {
  config,
  inputs: JSON.parse(process.env.BUBU_TRIGGER_DATA),
  token: process.env.WEIR_TOKEN ?? null,
});
