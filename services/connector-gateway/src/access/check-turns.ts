import type { Report } from "@weir/proto/weir/v1/worker";
import type { Grant } from "@weir/secrets";
import { targetsOf } from "./claims.ts";
import { checkCovers } from "./resource.ts";

/** Throws PERMISSION_DENIED if the reported turns emit, cancel or send beyond the worker's token. */
export function checkTurns(grant: Grant, report: Report): void {
  if (grant.scope === "admin") return;
  for (const target of targetsOf(report)) checkCovers(grant, target);
}
