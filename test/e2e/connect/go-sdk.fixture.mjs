// One session of BubuStack's Go SDK, for tests that need no Go; test/go runs the real one. It imports nothing of Weir's.
// It never reconnects, so a test fails if the sidecar lets a call break.
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";
import { fromResponse, toRequest } from "./go-messages.fixture.mjs";

const BINDING_FIELDS =
  /^(transportRef|driver|endpoint|audioCodecs|videoCodecs|payload|binaryTypes|protocolVersion)$/;
const HEARTBEAT_MS = 100;
const QUEUED_RECEIPTS = Number(process.env.BUBU_GRPC_CHANNEL_BUFFER_SIZE || 16);

const definition = loader.loadSync("transport/v1/connector.proto", {
  includeDirs: [fileURLToPath(new URL("../../../proto", import.meta.url))],
  longs: Number,
  enums: String,
});
const service = definition["transport.v1.TransportConnectorService"];

function readBinding({
  BUBU_TRANSPORT_BINDING,
  BUBU_EXECUTION_MODE = "",
  BUBU_TRANSPORT_SECURITY_MODE = "",
}) {
  // Go matches a name in any case, and keeps the last.
  const members = Object.entries(JSON.parse(BUBU_TRANSPORT_BINDING));
  const { name, namespace, binding } = Object.fromEntries(
    members.map(([key, value]) => [key.toLowerCase(), value]),
  );
  const valid =
    name &&
    binding.protocolVersion === "1.0.0" &&
    Object.keys(binding).every((field) => BINDING_FIELDS.test(field)) &&
    !["", "job", "batch"].includes(BUBU_EXECUTION_MODE) &&
    ["", "tls"].includes(BUBU_TRANSPORT_SECURITY_MODE);
  if (!valid) throw new Error("invalid binding");
  JSON.parse(Buffer.from(binding.payload, "base64").toString());
  return { id: `${namespace}/${name}`, endpoint: targetOf(binding.endpoint) };
}

/** The SDK strips `unix://`, and its gRPC then finds a socket only by a `passthrough` URL. */
function targetOf(endpoint) {
  if (!endpoint.startsWith("unix://")) return endpoint;
  const path = /^unix:\/\/passthrough:\/\/\/([^?#]+)/.exec(endpoint)?.[1];
  if (!path) throw new Error(`the SDK would look ${endpoint} up in DNS`);
  return `unix://${decodeURIComponent(path)}`;
}

/** Resolves after the handshake. */
export async function dial({ onMessage, onDirective, onFailure }) {
  const { id, endpoint } = readBinding(process.env);
  const Client = grpc.makeClientConstructor(service, "Connector");
  const client = new Client(endpoint, grpc.credentials.createInsecure(), {
    "grpc.primary_user_agent": "grpc-go/1.80.0",
    "grpc.max_receive_message_length": Number(process.env.BUBU_GRPC_CLIENT_MAX_RECV_BYTES || 10_485_760),
    "grpc.enable_http_proxy": 0,
    // With a retry buffer, a write is reported as done while it still lies in the client.
    "grpc.per_rpc_retry_buffer_size": 0,
  });
  const headers = new grpc.Metadata();
  headers.set("bubu-transport-protocol", "1.0.0");
  const data = client.Data(headers.clone());
  headers.set("bubu.transport.binding", id);
  const control = client.Control(headers);
  let cancelled = false;
  for (const call of [data, control]) {
    call.on("error", (error) => cancelled || onFailure(error.message));
    call.on("status", ({ code }) => cancelled || code !== 0 || onFailure("the connector closed the call"));
  }

  const ready = once(control, "data");
  control.on("data", ({ action, customAction, metadata }) => {
    onDirective(customAction || action.replace("CONTROL_ACTION_", ""), metadata);
    if (action !== "CONTROL_ACTION_ACK")
      control.write({ action: "CONTROL_ACTION_ACK", metadata: { handled: "true" } });
  });
  const [first] = await ready;
  if (
    first.action !== "CONTROL_ACTION_CONNECTOR_READY" ||
    first.metadata["startup.capabilities"] !== "none"
  ) {
    throw new Error("bad handshake");
  }
  const heartbeats = setInterval(() => {
    control.write({ action: "CONTROL_ACTION_HEARTBEAT", metadata: { ts: String(Date.now()) } });
    data.write({ metadata: { "bubu-heartbeat": "true" } });
  }, HEARTBEAT_MS);

  const session = {
    send: (message) => new Promise((written) => data.write(toRequest(message), written)),
    direct: (customAction) => control.write({ customAction }),
    /** As when the engram's Stream returns. */
    cancel() {
      cancelled = true;
      clearInterval(heartbeats);
      data.cancel();
      control.cancel();
      client.close();
    },
  };

  const completed = new Map();
  let queued = 0;
  data.on("data", (response) => {
    const { streamId, sequence = 0, partition = "" } = response.envelope ?? {};
    const receipt = () => {
      if (!streamId || sequence === 0) return true;
      if (queued >= QUEUED_RECEIPTS) return false;
      queued++;
      const metadata = { stream_id: streamId, sequence: String(sequence), partition, size_bytes: "1" };
      control.write({ customAction: "downstream.delivered", metadata }, () => queued--);
      return true;
    };
    const message = fromResponse(response);
    const key =
      sequence > 0 ? `${streamId}|${partition}|${sequence}` : response.metadata?.["bubu.envelope.message_id"];
    if (!message || completed.get(key)) return receipt();
    if (completed.has(key)) return;
    if (key) completed.set(key, false);
    const done = () => {
      // With a receipt that its queue has no room for, the SDK also forgets the packet.
      if (!receipt()) completed.delete(key);
      else if (key) completed.set(key, true);
    };
    onMessage(message, done, session);
  });
  return session;
}
