import { join } from "node:path";
import { onTestFinished } from "vitest";
import { Weir } from "weir";
import { ROOT, startProcess, type TestProcess } from "../launcher/process.ts";
import { openWorkplace, type Workplace } from "../launcher/workplace.ts";
import { DEV, ready } from "../stored-data/dev.ts";
import { type ModelServer, startModelServer } from "./model-server.ts";

export interface System {
  place: Workplace;
  weir: Weir;
  /** Runs a program of an example, such as `phone/main.ts`, in its folder and against this server. */
  start(program: string, env?: Record<string, string>, args?: string[]): TestProcess;
}

/** A `weir dev` that lasts until the test ends. */
export async function startSystem(): Promise<System> {
  const place = await openWorkplace();
  const server = await ready(place.start(DEV));
  const weir = new Weir(server);
  onTestFinished(() => weir.close());
  const start: System["start"] = (program, env, args = []) => {
    const path = join(ROOT, "examples", program);
    const child = startProcess([process.execPath, "--import", "tsx", path, ...args], {
      cwd: join(path, ".."),
      env: { WEIR_URL: server.url, WEIR_TOKEN: server.token, ...env },
    });
    onTestFinished(async ({ task }) => {
      await child.kill();
      if (task.result?.state === "fail") console.error(`${program} printed:\n${child.output()}`);
    });
    return child;
  };
  return { place, weir, start };
}

export async function startAgent(
  { place, start }: System,
  env?: Record<string, string>,
): Promise<{ agent: TestProcess; models: ModelServer }> {
  const models = await startModelServer(place.directory);
  const agent = start("voice-agent/main.ts", { ...models.env, ...env });
  await agent.printed(/ready for calls/);
  return { agent, models };
}
