import { create, toJson } from "@bufbuild/protobuf";
import { PROTOCOL_VERSION, type StepAddress } from "@weir/packet";
import { BindingInfoSchema } from "@weir/proto/transport/v1/control";
import type { GetStepBindingResponse } from "@weir/proto/weir/v1/story_run";
import { goTuning } from "./go-tuning.ts";

/** BindingInfo's bound on a name. */
const MAX_NAME = 128;
const UNIX = "unix://";
/** Variables that the engram does not inherit, because each would let it act as more than its own step. */
const WITHHELD = ["WEIR_TOKEN", "WEIR_SECRETS", "WEIR_NATS_URL", "WEIR_NATS_CREDS", "WEIR_NATS_KEY"];

/** What the Go SDK reads to find its connector and its configuration. */
export function engramVariables(
  { namespace, run, step }: StepAddress,
  { configJson, inputsJson, settingsJson, transportRef, driver }: GetStepBindingResponse,
  endpoint: string,
): Record<string, string> {
  const binding = create(BindingInfoSchema, {
    transportRef: transportRef.slice(0, MAX_NAME),
    driver: driver.slice(0, MAX_NAME),
    endpoint,
    payload: Buffer.from(settingsJson),
    protocolVersion: PROTOCOL_VERSION,
  });
  return {
    BUBU_TRANSPORT_BINDING: JSON.stringify({
      name: `${run}-${step}-transport`,
      namespace,
      binding: toJson(BindingInfoSchema, binding),
      // No one address of a socket suits both the Go SDK and other gRPC clients. Go's JSON decoder matches names in
      // any case and keeps the last, so it reads this member, and other languages the one above.
      Binding: endpoint.startsWith(UNIX)
        ? toJson(BindingInfoSchema, { ...binding, endpoint: goSocketEndpoint(endpoint.slice(UNIX.length)) })
        : undefined,
    }),
    BUBU_STEP_CONFIG: configJson || "{}",
    BUBU_TRIGGER_DATA: inputsJson || "{}",
    // An engram that can also run as a job streams in any mode but `job` and `batch`.
    BUBU_EXECUTION_MODE: "deployment",
    // The endpoint decides on TLS, and the SDK refuses an inherited value such as `plaintext`.
    BUBU_TRANSPORT_SECURITY_MODE: "",
    ...goTuning(settingsJson, process.env),
  };
}

/**
 * The Go SDK strips `unix://` and gives the rest to gRPC as a URL, where a bare path would be looked up in DNS. The
 * `passthrough` scheme hands the path to the SDK's own dialer instead.
 */
function goSocketEndpoint(path: string): string {
  return `${UNIX}passthrough:///${path.split("/").map(encodeURIComponent).join("/")}`;
}

export function engramEnvironment(variables: Record<string, string>): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !WITHHELD.includes(name));
  return { ...Object.fromEntries(inherited), ...variables };
}
