import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { networkInterfaces } from "node:os";

/** A kernel with tunnel modules puts these in every namespace, down and without an address. */
const FALLBACK_TUNNEL = /^(tunl|sit|gre|gretap|erspan|ip_vti|ip6_vti|ip6tnl|ip6gre)0$/;
const MARK = "BENCH_IN_NAMESPACE";
const LOOPBACK_UP = 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && exec "$@"';

/** Whether loopback is up, and this process has no other way out. */
export function isIsolated(): boolean {
  if (process.platform !== "linux") return false;
  const devices = [...readFileSync("/proc/self/net/dev", "utf8").matchAll(/^\s*([^\s:]+):/gm)];
  return (
    Object.keys(networkInterfaces()).join() === "lo" &&
    devices.every(([, name = ""]) => name === "lo" || FALLBACK_TUNNEL.test(name))
  );
}

/** Runs this program again in a network namespace that has only loopback, and returns its exit status. */
export async function runIsolated(): Promise<number> {
  const unshare = ["-n", ...(process.getuid?.() === 0 ? [] : ["-r"]), "sh", "-c", LOOPBACK_UP, "sh"];
  const trial = spawnSync("unshare", [...unshare, "true"], { encoding: "utf8" });
  if (trial.status !== 0 || process.env[MARK]) {
    const cause = trial.error?.message ?? (trial.stderr.trim() || "it has other devices");
    console.error(
      `Restate runs only in a loopback-only network namespace, and none could be made: ${cause}. ` +
        "It takes Linux with `unshare` and `ip`, and root or user namespaces. Or choose other benchmarks with --only.",
    );
    return 1;
  }
  const program = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const env = { ...process.env, [MARK]: "1" };
  const [code] = await once(spawn("unshare", [...unshare, ...program], { stdio: "inherit", env }), "close");
  return code ?? 1;
}
