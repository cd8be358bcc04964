import { expect, onTestFinished, test, vi } from "vitest";
import { compileText, compileValue } from "./index.ts";

const scope = { packet: { text: "a".repeat(100_000) } };

test("output may be 65536 bytes and no more", () => {
  const template = compileText("!{{ packet.text }}");
  expect(template.render({ packet: { text: "a".repeat(65_535) } })).toHaveLength(65_536);
  expect(() => template.render({ packet: { text: "é".repeat(32_768) } })).toThrow("longer than 65536 bytes");
});

test("a lone path passes on a value longer than the output limit", () => {
  expect(compileValue("{{ packet.text }}").render(scope)).toBe(scope.packet.text);
});

test.each([
  ["an endless loop", "{{ range 9999999999 }}{{ end }}", "steps"],
  ["a loop of costly calls", "{{ range 9999 }}{{ $x := upper packet.text }}{{ end }}", "steps"],
  ["a doubling string", '{{ $s := "a" }}{{ range 99 }}{{ $s = cat $s $s }}{{ end }}', "larger than"],
  ["a doubling list", "{{ $l := list }}{{ range 99 }}{{ $l = list $l $l }}{{ end }}", "larger than"],
  ["a deepening list", "{{ $l := list }}{{ range 999 }}{{ $l = list $l }}{{ end }}", "levels deep"],
  ["a squaring replace", '{{ replace "a" packet.text packet.text }}', "larger than"],
  ["a huge indent", '{{ indent 999999999 "a" }}', "larger than"],
  ["a huge width", '{{ printf "%999999999d" 1 }}', "larger than"],
  ["a huge random string", "{{ randAlpha 999999999 }}", "larger than"],
  ["deep parentheses", `{{ ${"(".repeat(9999)}`, "levels deep"],
  ["deep blocks", "{{ if 1 }}".repeat(9999), "levels deep"],
  ["a very long pipeline", `{{ 1 ${"| not ".repeat(9999)}}}`, "levels deep"],
  ["a very long source", "{{ 1 }}".repeat(99_999), "characters"],
])("%s is stopped", (_, source, reason) => {
  expect(() => compileText(source).render(scope)).toThrow(reason);
});

test("a value nested too deeply is refused", () => {
  expect(() => compileValue(JSON.parse("[".repeat(200) + "]".repeat(200)))).toThrow("levels deep");
});

test("every render has its own limits", () => {
  const template = compileText("{{ range 400000 }}{{ end }}");
  expect([1, 2, 3].map(() => template.render({}))).toEqual(["", "", ""]);
});

test("a render that has used half a second of the processor is stopped, however few its steps", () => {
  let user = 0;
  const usage = vi.spyOn(process, "cpuUsage").mockImplementation(() => {
    user += 100_000;
    return { user, system: 0 };
  });
  onTestFinished(() => usage.mockRestore());
  expect(() => compileText("{{ range 9999 }}{{ end }}").render({})).toThrow("more than 500 ms");
});
