import { type Finding, formatPath, type Path } from "@weir/documents";
import { conditionErrors } from "../story/templates.ts";
import type { Settings } from "./settings.ts";

/** What the schema cannot see in one layer of settings, which is at `path`. */
export function layerErrors({ fanIn, routing }: Settings, path: Path): Finding[] {
  const errors = routing.rules.flatMap(({ when }, index) =>
    conditionErrors(when, [...path, "routing", "rules", index, "when"]),
  );
  if ((fanIn.mode === "quorum") !== (fanIn.quorum !== undefined)) {
    const at = [...path, "fanIn"];
    const cause =
      fanIn.mode === "quorum"
        ? `mode "quorum" needs a number of branches. Add one, as in "quorum: 2".`
        : `quorum has no effect in mode "${fanIn.mode}". Set "mode: quorum", or remove it.`;
    errors.push({ path: [...at, "quorum"], message: `${formatPath(at)}: ${cause}` });
  }
  return errors;
}
