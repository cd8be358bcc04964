import { expect, test } from "vitest";
import { readOrigins } from "./allowed-origins.ts";

test("the variable lists origins, which are written as a browser would, and the flag wins over it", () => {
  const env = { WEIR_ALLOW_ORIGIN: "https://App.Example.com:443/, http://localhost:5173" };
  expect(readOrigins(undefined, env)).toEqual(["https://app.example.com", "http://localhost:5173"]);
  expect(readOrigins(["https://a.example"], env)).toEqual(["https://a.example"]);
});

test.each(["*", "null", "app.example.com", "https://*.example.com", "https://example.com/page", "file:///"])(
  "%s is no origin",
  (text) => {
    expect(() => readOrigins(undefined, { WEIR_ALLOW_ORIGIN: text })).toThrow(
      `WEIR_ALLOW_ORIGIN holds "${text}"`,
    );
  },
);
