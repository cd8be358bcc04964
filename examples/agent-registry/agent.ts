// Stands in for a real agent: it calls three tools, completes its task, and waits to be stopped.
import { supervisedAgent } from "weir";

const agent = supervisedAgent();
if (!agent) throw new Error("Start this with: weir agent run -f scion-agent.yaml -- COMMAND");

await agent.report("prompt-submit");
for (const toolName of ["Read", "Grep", "Edit"]) {
  await agent.report("tool-start", { toolName });
  await agent.report("tool-end", { toolName });
}
await agent.status("completed", "Reviewed three files");

console.log(`Done. Press Ctrl-C, or kill the supervisor with: kill -9 ${process.ppid}`);
setInterval(() => undefined, 60_000);
