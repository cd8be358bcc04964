import { fileURLToPath } from "node:url";
import { TransportConnectorService } from "@weir/proto/transport/v1/connector";
import { ControlAction } from "@weir/proto/transport/v1/control";
import { AgentService } from "@weir/proto/weir/v1/agent";
import { StoryRunService } from "@weir/proto/weir/v1/story_run";
import { StepStatus } from "@weir/proto/weir/v1/stream";
import { WorkerService } from "@weir/proto/weir/v1/worker";
import { untilAborted } from "@weir/tasks";
import { expect, onTestFinished, test } from "vitest";
import { ROOT, range, startProcess } from "#launcher";
import { startMockGateway } from "../launcher/mock-gateway.ts";

const PROGRAM = fileURLToPath(new URL("sdk-busy.fixture.mjs", import.meta.url));
/** As many as the program does before it blocks for good. */
const PIECES = range(1, 20);

/** Runs one kind of busy program against a gateway that hands it all its work at once, and counts what it hears. */
async function hear(kind) {
  const heard = { report: 0, heartbeat: 0, receipt: 0, packet: 0, renewal: 0 };
  const listen = async (requests, take) => {
    for await (const request of requests) take(request);
  };
  const answerWith = (responses, take) =>
    async function* (requests, { signal }) {
      // The call breaks when the program is killed.
      listen(requests, take).catch(() => undefined);
      yield* responses;
      await untilAborted(signal);
    };
  const assignments = PIECES.map((n) => ({
    case: "assignment",
    value: {
      id: BigInt(n),
      stream: "s",
      step: "a",
      runId: `r${n}`,
      status: StepStatus.WAITING,
      firstStart: true,
    },
  }));
  const port = await startMockGateway((router) => {
    const toWorker = [{ case: "welcome", value: { heartbeatMs: 20 } }, ...assignments].map((kind) => ({
      kind,
    }));
    router.service(WorkerService, { work: answerWith(toWorker, ({ kind }) => heard[kind.case]++) });
    router.service(StoryRunService, { getStepBinding: () => ({ configJson: "{}", inputsJson: "{}" }) });
    const packets = PIECES.map((n) => ({ payload: {}, envelope: { streamId: "s", sequence: BigInt(n) } }));
    const greeting = [
      { action: ControlAction.CONNECTOR_READY, metadata: { "startup.capabilities": "none" } },
      { action: ControlAction.HANDOFF_CUTOVER },
    ];
    router.service(TransportConnectorService, {
      data: answerWith(packets, () => heard.packet++),
      control: answerWith(greeting, ({ flow }) => flow && heard.receipt++),
    });
    router.service(AgentService, {
      registerAgent: () => ({}),
      reportEvents: ({ events }) => ({ lastNumber: events.at(-1).number }),
      renewLease() {
        heard.renewal++;
        return {};
      },
    });
  });
  const env = { WEIR_URL: `http://127.0.0.1:${port}`, WEIR_TOKEN: "t" };
  const program = startProcess([process.execPath, PROGRAM, kind], { cwd: ROOT, env });
  onTestFinished(async () => expect(await program.kill()).toMatchObject({ code: null, stderr: "" }));
  return heard;
}

test.each([
  ["reports and heartbeats get out between busy turns", "turns", { report: 15, heartbeat: 10 }],
  [
    "reports get out between turns that wake together and are then busy",
    "turns that wake together",
    { report: 5 },
  ],
  ["receipts get out between the packets of a busy handler", "packets", { receipt: 15 }],
  ["packets get out between the sends of a busy source", "source", { packet: 15 }],
  ["a lease is renewed between the reports of a busy agent", "agent", { renewal: 2 }],
])("%s", async (_, kind, least) => {
  const heard = await hear(kind);
  for (const what of Object.keys(least))
    await expect.poll(() => heard[what]).toBeGreaterThanOrEqual(least[what]);
});
