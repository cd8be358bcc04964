import { base64Decode } from "@bufbuild/protobuf/wire";
import type { StepAddress } from "@weir/packet";
import { WeirError } from "../weir-error.ts";

/** A step's token, or a function that gets a new one from your backend, for the same run and step. */
export type TokenSource = string | (() => string | Promise<string>);

/** The step that a token is for. Only the gateway can tell whether it is genuine. */
export function stepOf(token: string): StepAddress {
  const { scope, namespace, run, step } = claimsOf(token);
  if (
    scope === "step" &&
    typeof namespace === "string" &&
    typeof run === "string" &&
    typeof step === "string"
  )
    return { namespace, run, step };
  throw new WeirError(
    "invalid_argument",
    "The token is not for one step of a run. Have your backend make one with run.stepToken(step).",
  );
}

function claimsOf(token: string): Record<string, unknown> {
  try {
    const [, claims = ""] = token.split(".");
    return { ...JSON.parse(new TextDecoder().decode(base64Decode(claims))) };
  } catch {
    return {};
  }
}
