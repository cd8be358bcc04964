import { create, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import type { Hook } from "@weir/hooks";
import { type HookMaterial, HookMaterialSchema } from "@weir/proto/weir/v1/hook_history";
import { type Secrets, seal, unseal } from "@weir/secrets";

export type Texts = Readonly<Record<string, string>>;

/** What hooks can read beside their event. Any of it may be a secret. */
export interface Values {
  metadata: Texts;
  env: Texts;
  /** By hook name. */
  responses: Texts;
}

/** All of an owner's hooks, and what they can read. */
export interface Setup extends Values {
  hooks: readonly Hook[];
}

export function sealMaterial(
  secrets: Secrets,
  material: MessageInitShape<typeof HookMaterialSchema>,
  context: string,
): Uint8Array {
  return seal(secrets, toBinary(HookMaterialSchema, create(HookMaterialSchema, material)), context);
}

export function unsealMaterial(secrets: Secrets, sealed: Uint8Array, context: string): HookMaterial {
  return fromBinary(HookMaterialSchema, unseal(secrets, sealed, context));
}
