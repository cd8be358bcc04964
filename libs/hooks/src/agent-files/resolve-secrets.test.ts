import { expect, test } from "vitest";
import { resolveSecrets } from "./resolve-secrets.ts";

test("listing Weir's token as a secret does not hand it to the agent, but a target does", () => {
  const envOf = (secret) =>
    resolveSecrets([{ fields: { secrets: [{ type: "environment", ...secret }] } }], { WEIR_TOKEN: "t" }).env;
  expect(envOf({ key: "WEIR_TOKEN" })).toEqual({});
  expect(envOf({ key: "WEIR_TOKEN", target: "HUB_TOKEN" })).toEqual({ HUB_TOKEN: "t" });
});
