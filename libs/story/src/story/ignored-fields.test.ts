import { formatProblem } from "@weir/documents";
import { expect, test } from "vitest";
import { loadDefinitions } from "../index.ts";

function problemsOf({ spec = {}, step = {}, transport = {} }) {
  const documents = [
    {
      apiVersion: "bubustack.io/v1alpha1",
      kind: "Story",
      metadata: { name: "s", namespace: "calls" },
      spec: { pattern: "realtime", steps: [{ name: "a", ref: { name: "a" }, ...step }], ...spec },
    },
    {
      apiVersion: "transport.bubustack.io/v1alpha1",
      kind: "Transport",
      metadata: { name: "t" },
      spec: { provider: "p", driver: "d", supportedBinary: ["a/b"], ...transport },
    },
  ];
  const { errors, warnings } = loadDefinitions(
    documents.map((each) => ({ name: each.kind, content: Buffer.from(JSON.stringify(each)) })),
  );
  return [...errors, ...warnings].map(formatProblem);
}

const shared = {
  cache: {},
  placement: {},
  security: {},
  serviceAccountName: "x",
  storage: {},
  retry: {},
  timeout: "1m",
};
const ofStory = { ...shared, job: {}, maxRecursionDepth: 1, realtime: {}, resources: {} };
const ofStep = {
  ...shared,
  automountServiceAccountToken: true,
  debug: true,
  imagePullPolicy: "Always",
  maxInlineSize: 1,
  probes: {},
  rbac: {},
};

test.each([
  ["version", { spec: { version: "2" } }],
  ["output", { spec: { output: {} } }],
  ["policy.execution", { spec: { policy: { execution: ofStory } } }],
  ["policy.storage", { spec: { policy: { storage: { timeoutSeconds: 1 } } } }],
  ["policy.with", { spec: { policy: { with: { a: 1 } } } }],
  ["policy.concurrency", { spec: { policy: { concurrency: 2 } } }],
  ["policy.priority", { spec: { policy: { priority: 1 } } }],
  ["policy.queue", { spec: { policy: { queue: "q" } } }],
  ["policy.retries", { spec: { policy: { retries: { continueOnStepFailure: true } } } }],
  ["steps[0].execution", { step: { execution: ofStep } }],
  ["steps[0].sideEffects", { step: { sideEffects: true } }],
  ["steps[0].ref.uid", { step: { ref: { name: "a", uid: "u" } } }],
  ["steps[0].ref.version", { step: { ref: { name: "a", version: "2" } } }],
  ["steps[0].ref.namespace", { step: { ref: { name: "a", namespace: "shared" } } }],
  ["steps[0].with", { step: { ref: undefined, type: "parallel", with: { steps: [] } } }],
  ["connectorImage", { transport: { connectorImage: "connector:1" } }],
  ["configSchema", { transport: { configSchema: {} } }],
])("BubuStack's %s is accepted, with a warning", (field, parts) => {
  expect(problemsOf(parts)).toEqual([expect.stringContaining(`spec.${field} is ignored: `)]);
});

test("a ref to the Story's own namespace draws none, and a misspelt setting is still refused", () => {
  expect(problemsOf({ step: { ref: { name: "a", namespace: "calls" } } })).toEqual([]);
  expect(problemsOf({ step: { execution: { debgu: true } } })).toEqual([
    expect.stringContaining('Did you mean "debug"?'),
  ]);
});
