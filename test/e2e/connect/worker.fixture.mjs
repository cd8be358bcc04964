// One step's process. It echoes what it receives, and exits with 0 when its input has ended or it is told to stop.
import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";
import { fromResponse, toRequest } from "./go-messages.fixture.mjs";

const definition = loader.loadSync("transport/v1/connector.proto", {
  includeDirs: [fileURLToPath(new URL("../../../proto", import.meta.url))],
  longs: Number,
  enums: String,
});
const Client = grpc.makeClientConstructor(definition["transport.v1.TransportConnectorService"], "Connector");
const { endpoint } = JSON.parse(process.env.BUBU_TRANSPORT_BINDING).binding;
const client = new Client(endpoint, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
const data = client.Data();
const control = client.Control().resume();
for (const call of [data, control]) call.on("error", () => process.exit(70));

// It shares the worker's output, so a test that waits for the worker's end also waits for this one's.
spawn("sleep", ["60"], { stdio: "inherit" });
process.on("SIGTERM", () => {
  console.log("stopping");
  process.exit(0);
});
data.on("end", () => process.exit(0));
data.on("data", (response) => {
  if (response.metadata?.["weir-input-ended"]) return data.end(toRequest({ payload: { n: 99 } }));
  // Not being on the Go SDK, it gets what that would refuse.
  if (response.binary?.mimeType.startsWith("video/")) return console.log(`video ${response.binary.mimeType}`);
  const message = fromResponse(response);
  if (!message || message.kind === "hook") return;
  data.write(toRequest({ payload: message.payload }));
  const { streamId, sequence, partition = "" } = response.envelope;
  const metadata = { stream_id: streamId, sequence: String(sequence), partition };
  control.write({ customAction: "downstream.delivered", metadata });
});
