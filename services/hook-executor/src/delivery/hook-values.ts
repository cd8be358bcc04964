import { create, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import type { Hook } from "@weir/hooks";
import { type HookMaterial, HookMaterialSchema } from "@weir/proto/weir/v1/hook_history";
import { type Secrets, seal, unseal } from "@weir/secrets";

export type TextMap = Readonly<Record<string, string>>;

/** The values that hooks can read beside their event's variables. Any of them may be a secret. */
export interface HookValues {
  metadata: TextMap;
  env: TextMap;
  /** By hook name. */
  responses: TextMap;
}

/** All of an owner's hooks, and what they can read. */
export interface HookSetup extends HookValues {
  hooks: readonly Hook[];
}

/** Encrypts values for storage. They can be unsealed only with the same `context`. */
export function sealHookValues(
  secrets: Secrets,
  values: MessageInitShape<typeof HookMaterialSchema>,
  context: string,
): Uint8Array {
  return seal(secrets, toBinary(HookMaterialSchema, create(HookMaterialSchema, values)), context);
}

export function unsealHookValues(secrets: Secrets, sealed: Uint8Array, context: string): HookMaterial {
  return fromBinary(HookMaterialSchema, unseal(secrets, sealed, context));
}
