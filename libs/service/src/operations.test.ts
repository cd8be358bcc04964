import { Registry } from "prom-client";
import { expect, test } from "vitest";
import { connectionsOf } from "./broker-metrics.ts";
import { answerOperations, problemsOf } from "./index.ts";

function readyz(causesByService) {
  const metrics = new Registry();
  for (const [service, problems] of Object.entries(causesByService))
    connectionsOf(metrics).set(service, problems && { problems });
  const answer = {};
  answerOperations({ problems: () => problemsOf(metrics), metrics }, "/readyz", {
    writeHead: (status) => Object.assign(answer, { status }),
    end: (body) => Object.assign(answer, { body }),
  });
  return answer;
}

test("a service alone lists each of its causes", () => {
  expect(readyz({ hub: [] })).toEqual({ status: 200, body: "ready\n" });
  expect(readyz({ hub: ["one", "two"] })).toEqual({ status: 503, body: "one\ntwo\n" });
});

test("services that share a process are ready only together, and each cause names its service", () => {
  expect(readyz({ gateway: [], hub: ["one"], store: undefined })).toEqual({
    status: 503,
    body: "hub: one\nstore: the broker is not reachable\n",
  });
});

test("a cause shows no login, query or stack", () => {
  const cause = "cannot reach nats://weir:p@ss@host:4222 or https://host/path?token=t now\n  at secret.ts";
  expect(readyz({ hub: [cause] }).body).toBe("cannot reach nats://host:4222 or https://host/path now\n");
});
