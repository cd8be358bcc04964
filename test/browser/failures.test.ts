import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { streamStep } from "weir";
import { startReceiver } from "#launcher";
import { follow, openPage, picture, region, shows, startDev } from "./console.fixture.ts";

const HOSTILE = "<img src=x onerror=alert(1)><script>alert(2)</script>";

test("a step's hostile text stays text, in the inbox, its run and a dead letter that is then redriven", async () => {
  const { link, url, token, weir } = await startDev();
  let broken = true;
  const review = streamStep({
    name: "review",
    stream: "orders",
    signals: ["order.placed", "order.approved"],
    retry: { attempts: 1 },
    async run(ctx) {
      if (ctx.signal?.type !== "order.placed") return;
      if (broken) throw new Error(HOSTILE);
      await ctx.saveCheckpoint({ note: HOSTILE });
      await ctx.suspend(HOSTILE);
    },
  });
  // It keeps the run from being suspended as a whole.
  const audit = streamStep({
    name: "audit",
    stream: "orders",
    signals: ["order.paid"],
    run: async () => undefined,
  });
  await weir.serve([review, audit]);
  await weir.emit("orders", "order.placed", { note: HOSTILE }, { runId: "order-1" });
  const page = await openPage(link);
  const showsAsText = async (name) => {
    await shows(region(page, name), HOSTILE);
    expect(await page.locator("main img, main script").count()).toBe(0);
  };

  await follow(page, "Failures");
  await showsAsText("Dead letters");
  await region(page, "Dead letters").getByText("Stack", { exact: true }).click();
  await shows(region(page, "Dead letters").locator("details[open] pre"), /at .*failures\.test\.ts/);
  await picture(page, "dead-letters");
  broken = false;
  await page.getByRole("button", { name: "Redrive" }).click();
  await shows(region(page, "Dead letters"), "No dead letters");

  await follow(page, "Inbox");
  await showsAsText("Suspended steps");
  await shows(page.getByRole("combobox", { name: "Signal" }), "order.approved");
  await follow(page, "order-1");
  await showsAsText("Steps");
  await showsAsText("Signals");
  await weir.emit("orders", "order.payed", {}, { runId: "order-1" });
  const long = '{"id":9123456789012345677}';
  const signal = { stream: "orders", runId: "order-1", type: "order.paid", payloadJson: btoa(long) };
  await fetch(`${url}/weir.v1.StreamService/Emit`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify({ signal }),
  });
  await shows(
    region(page, "Signals"),
    /dead-lettered by review.*handled by review.*wanted by no step.*9123456789012345677}handled by audit/,
  );
  await picture(page, "stream-run-suspended");
});

test("an agent's page shows its hooks and their tries, and a failed one is redriven", async () => {
  const { link, place } = await startDev();
  let status = 404;
  const receiver = await startReceiver(() => status);
  onTestFinished(() => receiver.stop());
  const hook = { name: "enrol", on: ["post-start"], action: { type: "webhook", url: receiver.url } };
  await writeFile(join(place.directory, "agent.yaml"), JSON.stringify({ lifecycle_hooks: [hook] }));
  const agent = await place.weir("agent", "run", "-f", "agent.yaml", "--name", "scout", "--", "true");
  expect(agent).toMatchObject({ code: 0 });

  const page = await openPage(link);
  await follow(page, "Agents");
  await shows(region(page, "Agents"), /scout.*stopped/);
  await picture(page, "agents");
  await follow(page, "scout");
  await shows(region(page, "Hooks"), /enrol.*post-start/);
  await shows(region(page, "Executions"), /failed.*404/);
  await picture(page, "agent");

  await follow(page, "Failures");
  status = 200;
  await region(page, "Failed hooks").getByRole("button", { name: "Redrive" }).click();
  await shows(page.getByRole("status"), "Hook enrol was delivered");
  expect(receiver.calls).toHaveLength(2);
  await follow(page, "Hook log");
  await shows(region(page, "Executions"), /succeeded.*\(redrive\)/);
  await picture(page, "hook-log");
});
