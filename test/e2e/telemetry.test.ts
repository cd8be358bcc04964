import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { trace } from "@opentelemetry/api";
import { exportSpans } from "@weir/telemetry/export";
import { expect, onTestFinished, test, vi } from "vitest";
import { streamStep, Weir } from "weir";
import { parse } from "yaml";
import { openWorkplace, ROOT, startReceiver, WEIR } from "#launcher";

const definitions = (url) => `
apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: { name: traced }
spec:
  pattern: realtime
  steps:
    - { name: mic, ref: { name: mic } }
    - { name: heard, type: signal, needs: [mic], with: { stream: calls, type: heard } }
---
apiVersion: weir.dev/v1alpha1
kind: Stream
metadata: { name: calls }
spec:
  lifecycle_hooks:
    - { name: done, on: [stream.completed], action: { type: webhook, url: "${url}/hook?key=canary" } }
`;

/** An OTLP receiver, and a webhook receiver at /hook. Spans leave their process only when it flushes them. */
async function startCollector() {
  const receiver = await startReceiver(({ path }) =>
    path.startsWith("/hook") ? 404 : { status: 200, body: "{}" },
  );
  onTestFinished(() => receiver.stop());
  const exports = () => receiver.calls.filter(({ path }) => !path.startsWith("/hook"));
  return {
    url: receiver.url,
    exports,
    env: {
      OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
      OTEL_BSP_SCHEDULE_DELAY: "600000",
    },
    hook: () => receiver.calls.find(({ path }) => path.startsWith("/hook")),
    spans: () =>
      exports()
        .flatMap(({ body }) => JSON.parse(body).resourceSpans)
        .flatMap(({ resource, scopeSpans }) => {
          const service = resource.attributes.find(({ key }) => key === "service.name").value.stringValue;
          return scopeSpans.flatMap(({ spans }) => spans.map((span) => ({ ...span, service })));
        }),
  };
}

/** From the root down to the span that `traceparent` names. */
function chainTo(traceparent, spans) {
  const [, traceId, spanId] = traceparent.split("-");
  const up = (id) => {
    const span = spans.find((each) => each.traceId === traceId && each.spanId === id);
    return [...(span.parentSpanId ? up(span.parentSpanId) : []), `${span.service}: ${span.name}`];
  };
  return up(spanId);
}

test("one trace runs from a packet to a hook's receiver, and shows in the logs and metrics", async () => {
  const [place, collector] = await Promise.all([openWorkplace(), startCollector()]);
  await writeFile(join(place.directory, "story.yaml"), definitions(collector.url));
  const dev = place.start(
    [...WEIR, "dev", "--json", "--port", "0", "--nats-port", "0", "story.yaml"],
    collector.env,
  );
  for (const [name, value] of Object.entries(collector.env)) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
  const own = await exportSpans("app", expect.fail);
  const { url, token } = JSON.parse((await dev.printed(/^.*\n/))[0]);
  const weir = new Weir({ url, token });
  onTestFinished(() => weir.close());

  const tracer = trace.getTracer("test");
  const inSpan = (name, work) => tracer.startActiveSpan(name, (span) => work().finally(() => span.end()));
  await weir.serve([
    streamStep({
      name: "listener",
      stream: "calls",
      signals: ["heard", "understood"],
      async run(ctx) {
        if (ctx.signal?.type === "heard") await inSpan("think", () => ctx.emit("calls", "understood", {}));
        if (ctx.signal?.type === "understood") await ctx.terminate();
      },
    }),
    streamStep({
      name: "clerk",
      stream: "notes",
      signals: ["noted"],
      run: (ctx) => ctx.signal && ctx.terminate(),
    }),
  ]);
  await inSpan("note", () => weir.emit("notes", "noted", {}, { runId: "n" }));
  await (await weir.startStream("notes", { runId: "n" })).result();
  await weir.runStory("traced", { name: "call-1" });
  await weir.engram({ run: "call-1", step: "mic" }, (_, output) =>
    output.send({ payload: { text: "canary" } }),
  );
  await expect.poll(() => dev.output()).toContain("a hook failed");

  await fetch(`${url}/weir.v1.StreamService/Emit`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: "{}",
  });
  const metrics = await (await fetch(`${url}/metrics`)).text();
  expect(metrics.split("\n")).toEqual(
    expect.arrayContaining([
      'weir_broker_up{service="hook-executor"} 1',
      'weir_shards_owned{service="hub-router"} 16',
      'weir_gateway_calls_total{method="StreamService.Emit",code="ok"} 1',
      'weir_gateway_calls_total{method="StreamService.Emit",code="unauthenticated"} 1',
      expect.stringMatching(/^weir_gateway_calls_total{method="TransportConnectorService.Data"/),
      "weir_hub_packets_total 1",
      "weir_hook_try_duration_seconds_count 1",
      expect.stringMatching(/^weir_commit_duration_seconds_count [1-9]/),
      expect.stringMatching(/^process_cpu_seconds_total \d/),
    ]),
  );

  await weir.close();
  const [{ code, stderr }] = await Promise.all([dev.kill("SIGTERM"), own.close()]);
  expect(code).toBe(0);
  const { traceparent } = collector.hook().headers;
  const spans = collector.spans();
  expect(chainTo(traceparent, spans)).toEqual([
    "app: weir.send",
    "weir: weir.route",
    "weir: weir.signal",
    "app: weir.turn",
    "app: think",
    "app: weir.turn",
    "weir: agent.lifecycle_hook",
  ]);
  const note = spans.find(({ name }) => name === "note");
  expect(spans.filter(({ parentSpanId }) => parentSpanId === note.spanId)).toMatchObject([
    { name: "weir.turn" },
  ]);
  const logged = stderr
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(logged).toContainEqual(
    expect.objectContaining({ msg: "a hook failed", run: "call-1", trace_id: traceparent.split("-")[1] }),
  );
  for (const { path, body } of collector.exports()) {
    expect(path).toBe("/v1/traces");
    expect(body).not.toContain("canary");
  }
});

test("an agent's spans are flushed when it ends, under OTEL_SERVICE_NAME and without its command line", async () => {
  const [place, collector] = await Promise.all([openWorkplace(), startCollector()]);
  const hook = `{ name: bye, on: [pre-stop], action: { type: webhook, url: "${collector.url}/hook" } }`;
  await writeFile(join(place.directory, "agent.yaml"), `lifecycle_hooks: [${hook}]`);
  const command = [...WEIR, "agent", "run", "-f", "agent.yaml", "--standalone", "--", "true", "canary"];
  const agent = place.start(command, {
    ...collector.env,
    HOME: place.directory,
    OTEL_SERVICE_NAME: "reviewer",
  });

  expect((await agent.ended).code).toBe(0);
  expect(chainTo(collector.hook().headers.traceparent, collector.spans())).toEqual([
    "reviewer: agent.lifecycle_hook",
  ]);
  expect(JSON.stringify(collector.exports())).not.toContain("canary");
});

test("the telemetry profile publishes its ports on loopback, and scrapes every service", async () => {
  const read = async (path) => parse(await readFile(join(ROOT, path), "utf8"), { merge: true });
  const { services } = await read("compose.yaml");
  for (const { profiles, ports } of [services.jaeger, services.prometheus]) {
    expect(profiles).toEqual(["telemetry"]);
    for (const port of ports) expect(port).toMatch(/^127\.0\.0\.1:/);
  }
  const names = Object.keys(services).filter((name) => services[name].command?.[0] === "service");
  const [{ targets }] = (await read("deploy/prometheus.yaml")).scrape_configs[0].static_configs;
  expect(targets).toEqual(names.map((name) => `${name}:7400`));
});
