import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { openWorkplace, startReceiver, WEIR } from "#launcher";

/** A child that says when it is up, and what it does on SIGTERM. */
export const WAITING = `trap 'echo term; exit 7' TERM; echo up $$; while :; do sleep 0.05; done`;

export const harness = (name, more = {}) =>
  `echo '${JSON.stringify({ hook_event_name: name, ...more })}' | weir agent hook`;

/** A home with `weir` on its PATH, and a receiver that is also the only metadata host its processes know. */
export async function openAgentPlace(answer = (_call): unknown => 200) {
  const place = await openWorkplace();
  const receiver = await startReceiver((call) => {
    if (!call.path.startsWith("/computeMetadata")) return answer(call);
    const headers = { "metadata-flavor": "Google", "content-type": "application/json" };
    return { status: 200, headers, body: '{"access_token": "mock-token", "expires_in": 3600}' };
  });
  onTestFinished(() => receiver.stop());
  const write = (name, text, mode = 0o755) => {
    mkdirSync(dirname(join(place.directory, name)), { recursive: true });
    writeFileSync(join(place.directory, name), text, { mode });
  };
  write("bin/weir", `#!/bin/sh\nexec "${WEIR.join('" "')}" "$@"\n`);
  const { host } = new URL(receiver.url);
  const env = {
    HOME: place.directory,
    PATH: `${place.directory}/bin:${process.env.PATH}`,
    SCION_HOOKS_DIR: join(place.directory, "system-hooks"),
    RECEIVER: receiver.url,
    GCE_METADATA_HOST: host,
    GCE_METADATA_IP: host,
    METADATA_SERVER_DETECTION: "assume-present",
    GOOGLE_APPLICATION_CREDENTIALS: "",
    CLOUDSDK_CONFIG: place.directory,
    NO_PROXY: "127.0.0.1",
  };
  const calls = () => receiver.calls.filter(({ path }) => !path.startsWith("/computeMetadata"));
  return {
    ...place,
    env,
    write,
    calls,
    paths: () => calls().map(({ path }) => path),
    read: (name) => readFileSync(join(place.directory, name), "utf8"),
    /** `file` is YAML text or an object, and `script` the child's shell script. */
    run(file, flags, script, more = {}) {
      write("agent.yaml", typeof file === "string" ? file : JSON.stringify(file));
      return place.start([...WEIR, "agent", "run", "-f", "agent.yaml", ...flags, "--", "sh", "-c", script], {
        ...env,
        ...more,
      });
    },
  };
}

/** A webhook to the receiver. In `path`, `<NAME>` stands for a variable. */
export function webhook(name, on, path, more = {}) {
  const url = `<RECEIVER>${path}`.replace(/<([\w.]+)>/g, (_, variable) => `\${${variable}}`);
  return { name, on: [on].flat(), action: { type: "webhook", url }, ...more };
}

/** Also false for a process that has ended and that nobody has reaped. */
export function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}
