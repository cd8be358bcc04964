import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { compileText, compileValue, TemplateError } from "../index.ts";
import { FUNCTIONS } from "./catalogue.ts";

const render = (expression) => compileText(`{{ ${expression} }}`).render({});
const NOON = '(toDate "2006-01-02 15:04:05" "2026-07-04 12:05:09.25")';

test.each([
  ['printf "%.2f %.0f %.1e %g %.3g" 0.125 2.5 1234.0 1e-5 1234.0', "0.12 2 1.2e+03 1e-05 1.23e+03"],
  [
    'printf "%+d|%#x|%08.3f|%5s|%.2s|%c|%U|%t" 1 255 -1.5 "é" "abc" 65 65 true',
    "+1|0xff|-001.500|    é|ab|A|U+0041|true",
  ],
  ['printf "%[2]d %[1]q %*d" "a" 3 7', '3 "a"   7'],
  ['printf "%d %s %d" 1.5 nil', "%!d(float64=1.5) %!s(<nil>) %!d(MISSING)"],
  ['printf "%q %T" (list "a") 1.0 2', '["a"] float64%!(EXTRA int=2)'],
  ['print (html "<a&\'>") (js "<\'\\n")', "&lt;a&amp;&#39;&gt;\\u003C\\'\\u000A"],
  [
    'list (len "é") (len nil) (index "a" 0) (eq 1 2 1) (eq nil "a") (lt "\\uffff" "😀")',
    "[2 0 97 true false true]",
  ],
  ['list (upper "straße") (lower "ΟΔΟΣ") (title "o\'neil a_b")', "[STRAßE οδοσ O'Neil A_b]"],
  ['snakecase "HTTPServer NoHTTPS http2xx HTTP20xOK"', "http_server_no_https_http_2xx_http_20x_ok"],
  ['kebabcase "Duration2m3s Bld4Floor3rd a.B"', "duration-2m3s-bld4-floor-3rd-a.b"],
  ['list (camelcase "_complex__case_") (camelcase "GO_is-great")', "[_Complex_Case_ GoIsGreat]"],
  ['list (abbrevboth 5 10 "1234 5678 9123") (abbrev 3 "hello") (initials "a b c")', "[...5678... hello abc]"],
  ['list (substr 1 3 "hello") (substr 2 -1 "hello") (trunc -9 "ab") (trimAll "-" "--")', "[el llo ab ]"],
  ['wrapWith 3 "|" "abcdefg hi"', "abc|def|g|hi"],
  ['list (replace "" "-" "ab") (replace "a" "$&" "a") (quote 1 nil "a\\n")', '[-a-b- $& "1" "a\\n"]'],
  ['splitn "." 2 "a.b.c"', "map[_0:a _1:b.c]"],
  [
    'list (int "0x10") (int "3.0") (int "3.5") (atoi "010") (toDecimal "0777") (int true)',
    "[16 3 0 10 511 1]",
  ],
  ["list (add 9223372036854775807 1) (div -7 2) (mod -7 2) (mul 2 3 4)", "[-9223372036854775808 -3 -1 24]"],
  [
    "list (addf 0.1 0.2) (divf 1 3) (round 123.5555 3) (round 1.4 0 0.3)",
    "[0.3 0.3333333333333333 123.556 2]",
  ],
  ['list (uniq (list 1 2 1 "1")) (slice (list 1 2 3) 1 2) (sortAlpha (list 10 9))', "[[1 2 1] [2] [10 9]]"],
  [
    'list (dict "a" nil "b") (values (dict "b" 1 "a" 2)) (pluck "a" (dict "a" 1) (dict))',
    "[map[a:<nil> b:] [2 1] [1]]",
  ],
  ['toJson (dict "9" "<" "10" 1e6)', '{"10":1000000,"9":"\\u003c"}'],
  ['toPrettyJson (dict "a" (list 1) "b" (dict))', '{\n  "a": [\n    1\n  ],\n  "b": {}\n}'],
  [
    'list (fromJson "{") (b32enc "foo") (b32dec "MZXW6===") (adler32sum "abc")',
    "[<nil> MZXW6=== foo 38600999]",
  ],
  ['b64dec "ab!d"', "illegal base64 data at input byte 2"],
  ['list (clean "a//b/../../../c/") (dir "a/b/") (base "/") (ext ".rc") (dir "")', "[../c a/b / .rc .]"],
  [
    "list (typeOf 1.5) (kindOf nil) (type_of 1) (type_of list) (exists false)",
    "[float64 invalid number array true]",
  ],
  [NOON, "2026-07-04 12:05:09.25 +0000 UTC"],
  [`date "Mon Jan _2 3:04:05.000PM 06 002 Z07:00" ${NOON}`, "Sat Jul  4 12:05:09.250PM 26 185 Z"],
  [`dateInZone "15:04 MST -07:00" ${NOON} "America/New_York"`, "08:05 EDT -04:00"],
  [`dateInZone "15:04 MST" ${NOON} "Europe/Berlin"`, "14:05 CEST"],
  [`dateInZone "15:04 MST" ${NOON} "Nowhere"`, "12:05 UTC"],
  [`(dateModify "-1.5h" ${NOON}).Format "15:04"`, "10:35"],
  ['toDate "Jan 2 2006 3pm -0700" "mar 8 2026 1pm +0530"', "2026-03-08 13:00:00 +0530 +0530"],
  ['list (toDate "2006-01-02" "2026-02-30").IsZero (htmlDate 86400)', "[true 1970-01-02]"],
  ['list (duration "3695") (durationRound "2h10m") (durationRound "2400h5s")', "[1h1m35s 2h 3mo]"],
  [
    'list (semver "v1.2-rc.1+b") (semver "1.2.3").Minor (semver "1" | (semver "2").Compare)',
    "[1.2.0-rc.1+b 2 1]",
  ],
  ['list (semverCompare ">= 1.2, != 1.3.0" "1.3") (semverCompare "1 - 2 || ^4" "2.5.0")', "[false true]"],
  ['list (semverCompare ">=1.19-0" "v1.20.1-gke") (semverCompare ">=1.19" "1.20.1-gke")', "[true false]"],
  ["list (len (randAlphaNum 9)) (randInt 4 5) (len uuidv4)", "[9 4 36]"],
])("%s gives %j", (expression, text) => {
  expect(render(expression)).toBe(text);
});

test.each([
  'mustFromJson "{"',
  'mustToDate "2006" "soon"',
  'mustDateModify "soon" now',
  'date "2006" "soon"',
  "divf 1 0",
  "upper 1",
  "first nil",
  "ternary 1 2 3",
  'substr 4 2 "hello"',
  'semverCompare "soon" "1.0.0"',
  'fail "stop"',
])("%s fails, and names the function", (expression) => {
  expect(() => render(expression)).toThrow(`${expression.split(" ")[0]}: `);
});

test("whatever its arguments, a function gives JSON or a template error, and changes none of them", () => {
  const argument = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.string(), fc.integer({ min: -3, max: 9 }));
  for (const [name, { minArgs, maxArgs }] of FUNCTIONS) {
    const lists = fc.array(argument, { minLength: minArgs, maxLength: Math.min(maxArgs, 4) });
    const behaves = (inputs) => {
      const before = JSON.stringify(inputs);
      const source = `{{ ${name} ${inputs.map((_, index) => `inputs[${index}]`).join(" ")} }}`;
      try {
        expect(JSON.stringify(compileValue(source).render({ inputs }))).toBeTypeOf("string");
      } catch (error) {
        expect(error).toBeInstanceOf(TemplateError);
        expect(error.reason).not.toMatch(/Cannot (read prop|convert|mix)|is not (iterable|a function)/);
      }
      expect(JSON.stringify(inputs)).toBe(before);
    };
    fc.assert(fc.property(lists, behaves), { seed: 7, numRuns: 30 });
  }
});

test("the reference page names every function", () => {
  const page = readFileSync(new URL("../../../../docs/expressions.md", import.meta.url), "utf8");
  expect([...FUNCTIONS.keys()].filter((name) => !new RegExp(`\`${name}[ \`]`).test(page))).toEqual([]);
});
