import { expect, test } from "vitest";
import { compileText } from "../index.ts";

test.each([
  ["(fromJson packet.body).id", '{"id": 9123456789012345677}'],
  ["index (mustFromJson packet.body) 0", "[9123456789012345677]"],
  ["fromJson packet.body", "9123456789012345677"],
])("%s keeps the digits of a long integer", (action, body) => {
  expect(compileText(`{{ ${action} }}`).render({ packet: { body } })).toBe("9123456789012345677");
});
