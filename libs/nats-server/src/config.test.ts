import { expect, test } from "vitest";
import { renderAuthorization, renderConfig } from "./config.ts";

const config = {
  directory: "/data",
  port: 4222,
  passwords: { weir: "w", publisher: "p" },
  publisherSubjects: ["weir.signal.>"],
};

test("every write is synced unless that is relaxed", () => {
  expect(renderConfig(config)).toContain("sync_interval: always");
  expect(renderConfig({ ...config, sync: "relaxed" })).toContain('sync_interval: "2m"');
});

test("the configuration binds loopback and has no other listener and no anonymous user", () => {
  expect(renderConfig(config)).toContain('host: "127.0.0.1"');
  expect(renderConfig(config)).not.toMatch(/websocket|mqtt|leaf|cluster|gateway|http|no_auth_user/);
});

test("values that NATS would read as no restriction are refused", () => {
  expect(() => renderAuthorization(config.passwords, [])).toThrow("at least one subject");
  expect(() => renderAuthorization({ weir: "", publisher: "p" }, ["a"])).toThrow("must not be empty");
});

test.each([-1, 1.5, 65_536, Number.NaN])("port %d is refused with the allowed range", (port) => {
  expect(() => renderConfig({ ...config, port })).toThrow("0 to 65535");
});
