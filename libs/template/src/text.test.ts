import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { compileText, TemplateError } from "./index.ts";

const read = (name) => readFileSync(new URL(`cases/${name}`, import.meta.url), "utf8");
const scope = JSON.parse(read("template-scope.json"));
const cases = read("template-cases.jsonl")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line));
const render = (source) => compileText(source).render(scope);

describe("the reference cases", () => {
  test.each(cases.filter((each) => !each.error))("$template renders as $text", ({ template, text }) => {
    expect(render(template)).toBe(text);
  });

  test.each(cases.filter((each) => each.error))("$template is an error", ({ template }) => {
    expect(() => render(template)).toThrow(TemplateError);
  });
});

describe("syntax", () => {
  test.each([
    ["{{ steps['voice-activity'].level }}|{{ steps[\"voice-activity\"].active }}", "-23.5|true"],
    ["{{ steps.transcribe.words[1].w }}!", "world!"],
    ['{{ "inputs.x" }} {{ range inputs.tags }}{{ inputs.language }}{{ end }}', "inputs.x dedede"],
    ["{{ eq inputs.retries 3 }} {{ gt inputs.threshold 0 }} {{ has 1.0 (list 1) }}", "true true true"],
    ["{{ if false }}a{{ else if 0 }}b{{ else if 1 }}c{{ else }}d{{ end }}", "c"],
    ["{{ with 0 }}a{{ else with .inputs.language }}{{ . }}{{ end }}", "de"],
    [
      "{{ range 3 }}{{ . }}{{ end }}{{ range inputs.none }}x{{ else }}{{ .inputs.language }}{{ end }}",
      "012de",
    ],
    ["{{ $n := 0 }}{{ range inputs.tags }}{{ $n = add1 $n }}{{ end }}{{ $n }}", "3"],
    ["{{ $x := 1 }}{{ if true }}{{ $x := 2 }}{{ $x }}{{ end }}{{ $x }}", "21"],
    ["{{ range 2 }}{{ range 0 }}{{ else }}{{ break }}{{ end }}x{{ end }}", ""],
    ["{{ 'a' }} {{ 017 }} {{ 0b11 }} {{ 1e6 }} {{ .5 }} {{ 0x1p-2 }} {{-3}}", "97 15 3 1e+06 0.5 0.25 -3"],
    ['{{ `a\\n` }}{{ "\\xc3\\xa9\\101\\U0001F600" }}', "a\\néA😀"],
    [" {{ inputs.user }}\n", " map[name:Zoë O'Neil tier:gold]\n"],
    ["{{ keys . }}", "[inputs packet steps]"],
  ])("%s renders as %s", (source, text) => {
    expect(render(source)).toBe(text);
  });

  test.each([
    ["{{ packet.type == 'a.b' }}", 'write eq packet.type "a.b"'],
    ["{{ if len inputs.tags >= 2 }}{{ end }}", "write ge (len inputs.tags) 2"],
    ["{{ inputs.a and inputs.b }}", "write and inputs.a inputs.b"],
    ["{{ steps.voice-activity.level }}", "steps['a-b']"],
    ["{{ eq packet.type 'ab' }}", 'write "ab"'],
    ["{{ input.language }}", 'Did you mean "inputs"?'],
    ["{{ .secrets.key }}", '"secrets" is not available'],
    ['{{ env "HOME" }}', "not allowed"],
    ['{{ template "a" }}', "not allowed"],
    ["{{ break }}", "inside a range"],
    ["{{ if true }}{{ $x := 1 }}{{ end }}{{ $x }}", "$x is not defined"],
    ["v={{ packet.missing.deeper }}", 'cannot read "deeper" of nil'],
    ['{{ eq inputs.retries "3" }}', "cannot compare the number 3 with a string"],
  ])("%s is an error that says %s", (source, advice) => {
    expect(() => render(source)).toThrow(advice);
  });

  test("an error gives the line and column of the call that failed", () => {
    expect(() => render("a\n  {{ upper (div 1 0) }}")).toThrow(
      expect.objectContaining({ line: 2, column: 13, path: [], reason: "div: division by zero" }),
    );
  });
});

describe("the scope", () => {
  test.each([
    ["plain", []],
    ["{{ with packet.user }}{{ .steps }}{{ end }}", ["packet"]],
    ["{{ range inputs.tags }}{{ $.steps.a }}{{ end }}", ["inputs", "steps"]],
    ["{{ toJson . }}", ["inputs", "steps", "packet"]],
  ])("%s may read %j", (source, roots) => {
    expect(compileText(source).roots).toEqual(new Set(roots));
  });

  test("a getter is read once, and only when the render reaches it", () => {
    const reads = [];
    const lazy = new Proxy({}, { get: (_, name) => reads.push(name) && { a: 1 } });
    compileText("{{ or (and packet.a packet.a) steps.a }}").render(lazy);
    expect(reads).toEqual(["packet"]);
  });

  test("a getter's failure becomes a template error", () => {
    const broken = Object.defineProperty({}, "packet", { get: () => JSON.parse("{") });
    expect(() => compileText("{{ packet.a }}").render(broken)).toThrow(TemplateError);
  });

  test("roots that are not allowed can be neither named nor seen", () => {
    expect(() => compileText("{{ packet.type }}", { roots: ["inputs"] })).toThrow("can read inputs");
    expect(compileText("{{ keys $ }}", { roots: ["inputs"] }).render(scope)).toBe("[inputs]");
  });

  test.each(["now", "uuidv4", "randInt 1 2", "randAlpha 1", 'durationRound (toDate "2006" "2020")'])(
    "a deterministic template refuses %s",
    (call) => {
      expect(() => compileText(`{{ ${call} }}`, { deterministic: true }).render({})).toThrow(
        "not allowed here",
      );
    },
  );

  test("prototypes are out of reach", () => {
    expect(render('{{ dict "__proto__" (dict "a" 1) | toJson }}')).toBe('{"__proto__":{"a":1}}');
    expect(render('{{ get inputs "toString" }}{{ pluck "constructor" inputs }}')).toBe("[]");
    for (const reach of [
      "inputs.tags.length",
      "packet.text.length",
      "now.constructor",
      "now.zone",
      "constructor",
    ]) {
      expect(() => render(`v={{ ${reach} }}`)).toThrow(TemplateError);
    }
  });
});
