// Stands in for Weir in tests: starts a server, prints how to reach it, and reports each SIGINT.
import { startNatsServer } from "./start.ts";

const { pid, url } = await startNatsServer(JSON.parse(process.argv[2] ?? ""));
process.on("SIGINT", () => console.log("draining"));
process.on("SIGTERM", () => process.exit(0));
console.log(JSON.stringify({ pid, url }));
