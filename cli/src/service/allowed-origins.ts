import { InvalidArgumentError, Option } from "commander";

const ADVICE = "Give an origin such as https://app.example.com, without a path or a wildcard.";

export function allowOriginOption(): Option {
  return new Option(
    "--allow-origin <origin>",
    "let this origin's pages connect as steps (repeatable; default: WEIR_ALLOW_ORIGIN, with commas)",
  ).argParser((text: string, origins: string[] = []): string[] => {
    const origin = originOf(text);
    if (origin) return [...origins, origin];
    throw new InvalidArgumentError(ADVICE);
  });
}

/** The origins of the flag, or else those of the environment. */
export function readOrigins(flagged: string[] | undefined, env: NodeJS.ProcessEnv): string[] {
  if (flagged) return flagged;
  const listed = env.WEIR_ALLOW_ORIGIN?.split(/[\s,]+/).filter(Boolean) ?? [];
  return listed.map((text) => {
    const origin = originOf(text);
    if (origin) return origin;
    throw new Error(`WEIR_ALLOW_ORIGIN holds "${text}". ${ADVICE}`);
  });
}

/** As a browser writes it: in lower case, and without a default port. */
function originOf(text: string): string | undefined {
  const url = URL.parse(text);
  const isOrigin = url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`;
  return isOrigin && !url.host.includes("*") ? url.origin : undefined;
}
