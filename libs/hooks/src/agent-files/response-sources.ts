import type { Hook } from "../definition/hook.ts";
import { variablesUsedBy } from "../variables/used-variables.ts";
import { responseVariable } from "../variables/variables.ts";

/** For each hook's name, the names of the hooks whose responses it reads. */
export function responseSources(hooks: readonly Hook[]): Map<string, string[]> {
  const answers = hooks.map(({ name }) => ({ name, variable: responseVariable(name) }));
  return new Map(
    hooks.map((hook) => {
      const used = new Set(variablesUsedBy(hook));
      return [hook.name, answers.filter(({ variable }) => used.has(variable)).map(({ name }) => name)];
    }),
  );
}
