import { closestTo, type Finding, isJsonObject, type Json } from "@weir/documents";

const CONTAINER = "Weir runs the command on this host, and starts no container.";
const ARGUMENTS = "Weir does not set up the harness. Give this to the command itself, after --.";

/** Scion's keys that Weir cannot honour, each with the reason. */
const UNSUPPORTED = new Map([
  ...["volumes", "resources", "kubernetes", "user", "detached"].map((key) => [key, CONTAINER] as const),
  ...[
    "command_args",
    "task",
    "task_flag",
    "model",
    "agent_instructions",
    "system_prompt",
    "auth_selectedType",
    "config_dir",
  ].map((key) => [key, ARGUMENTS] as const),
  ["services", "Weir starts no sidecars. Start them from the agent's command, and they end with it."],
  ["branch", "Weir checks nothing out. Do that in a blocking pre-start hook."],
  ["hub", "Weir finds its server by WEIR_URL or --data."],
  ["telemetry", "Weir's traces are set up by the OTEL_ variables."],
]);

/** They are for the file's readers, and ask for nothing. */
const DESCRIPTIVE = ["schema_version", "description", "$schema"];
const SECRET_KEYS = ["key", "description", "type", "target", "alternative_env_keys"];

export const underscored = (key: string): string => key.replaceAll("-", "_");

/** A warning for each key of an agent file that has no effect. Scion accepts any key, so none is an error. */
export function ignoredKeys(file: Readonly<Record<string, Json>>, used: readonly string[]): Finding[] {
  const ofFile = Object.keys(file).flatMap((key): Finding[] => {
    const name = underscored(key);
    // By custom, an `x-` key holds YAML anchors.
    if (used.includes(name) || DESCRIPTIVE.includes(name) || key.startsWith("x-")) return [];
    const meant =
      key === "hooks"
        ? "lifecycle_hooks"
        : closestTo(
            key,
            used.filter((each) => each.length > 5),
          );
    const advice = UNSUPPORTED.get(name) ?? guess(meant);
    return [{ path: [key], message: `the key "${key}" is ignored. ${advice}` }];
  });
  const ofSecrets = (Array.isArray(file.secrets) ? file.secrets : []).flatMap((secret, index) =>
    Object.keys(isJsonObject(secret) ? secret : {})
      .filter((key) => !SECRET_KEYS.includes(key))
      .map((key): Finding => {
        const advice =
          key === "value"
            ? "A secret's value comes from the variable that its key names."
            : guess(closestTo(key, SECRET_KEYS));
        return {
          path: ["secrets", index, key],
          message: `secrets[${index}]: the key "${key}" is ignored. ${advice}`,
        };
      }),
  );
  return [...ofFile, ...ofSecrets];
}

function guess(meant: string | undefined): string {
  return meant === undefined ? "Weir does not know it." : `Did you mean "${meant}"?`;
}
