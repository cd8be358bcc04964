import { createRequire } from "node:module";
import { type Finding, formatPath, type JsonObject, jsonBytes, type Path } from "@weir/documents";
import type { Ajv, ErrorObject, Options, ValidateFunction } from "ajv";
import type { Story } from "../definition.ts";
import { OUT_OF_TIME, withinTime } from "./time-limit.ts";

/** Ajv takes longer to load than a file takes to check, so only a Story with a schema pays for it. */
const require = createRequire(import.meta.url);

const DRAFT_7 = "ajv";
const LATER_DRAFTS = new Map([
  ["2019-09", "ajv/dist/2019.js"],
  ["2020-12", "ajv/dist/2020.js"],
]);

/** Not strict, because schemas written for Kubernetes carry keywords of its own. */
const OPTIONS: Options = {
  strict: false,
  validateFormats: false,
  ownProperties: true,
  logger: false,
  // A definition that is copied to every place that refers to it can make gigabytes of code.
  inlineRefs: false,
  // This pass takes most of the time to compile, and saves little on a check that runs once for each run.
  code: { optimize: false },
};

/** Ajv compiles a schema in the hub's one thread, in a time that grows faster than its size. */
const MAX_SCHEMA_BYTES = 64 * 1024;
/** A check takes microseconds, unless a `pattern` backtracks or `uniqueItems` meets a very long list. */
const MAX_CHECK_MS = 500;

const MAX_COMPILED = 100;
/** Of the schemas that are kept compiled. Their code takes some fifty times as much. */
const MAX_COMPILED_BYTES = 8 * MAX_SCHEMA_BYTES;
const compiled = new Map<string, ValidateFunction>();
/** One for each draft: compiling a meta-schema costs far more than compiling a Story's schema. */
const metaCheckers = new Map<string, Ajv>();

/** Why a run of `story` cannot start with `inputs`, or undefined if it can. */
export function inputsProblem({ inputsSchema }: Story, inputs: JsonObject): string | undefined {
  if (!inputsSchema) return undefined;
  const validate = compile(inputsSchema);
  try {
    const valid = withinTime(MAX_CHECK_MS, () => validate(inputs));
    if (valid === OUT_OF_TIME) {
      return `inputs take more than ${MAX_CHECK_MS} ms to check. In inputsSchema, look for a pattern with nested repeats, such as (a+)+, or uniqueItems on a long list`;
    }
    // The last error is the outermost: anyOf itself, not one of its branches.
    const error = valid ? undefined : validate.errors?.at(-1);
    return error && describe(error, ["inputs"]).message;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return "inputs cannot be checked: they are nested too deeply, or inputsSchema refers to itself without end";
  }
}

export function inputsSchemaErrors(schema: JsonObject | undefined): Finding[] {
  if (!schema) return [];
  const path = ["spec", "inputsSchema"];
  const bytes = jsonBytes(schema);
  if (bytes > MAX_SCHEMA_BYTES) {
    return [
      {
        path,
        message: `${formatPath(path)}: takes ${bytes} bytes as JSON; the most is ${MAX_SCHEMA_BYTES}.`,
      },
    ];
  }
  try {
    const checker = metaCheckers.get(draftOf(schema)) ?? newAjv(schema, OPTIONS);
    metaCheckers.set(draftOf(schema), checker);
    const error = checker.validateSchema(bodyOf(schema)) ? undefined : checker.errors?.[0];
    if (error) {
      const finding = describe(error, path);
      return [{ ...finding, message: `${finding.message}. Write a valid JSON Schema.` }];
    }
    compile(schema);
    return [];
  } catch (error) {
    if (!(error instanceof Error)) throw error;
    const advice = "missingRef" in error ? " A $ref must point inside the schema: nothing is fetched." : "";
    return [{ path, message: `${formatPath(path)}: ${error.message}.${advice}` }];
  }
}

function compile(schema: JsonObject): ValidateFunction {
  const key = JSON.stringify(schema);
  const known = compiled.get(key);
  if (known) return known;
  // An Ajv of its own, so that one Story's $id never meets another's.
  const validate = newAjv(schema, { ...OPTIONS, validateSchema: false }).compile(bodyOf(schema));
  const bytes = [...compiled.keys()].reduce((sum, each) => sum + each.length, key.length);
  if (compiled.size >= MAX_COMPILED || bytes > MAX_COMPILED_BYTES) compiled.clear();
  compiled.set(key, validate);
  return validate;
}

function draftOf({ $schema }: JsonObject): string {
  return LATER_DRAFTS.get(/\d{4}-\d{2}/.exec(String($schema))?.[0] ?? "") ?? DRAFT_7;
}

function newAjv(schema: JsonObject, options: Options): Ajv {
  const Draft: typeof Ajv = require(draftOf(schema));
  return new Draft(options);
}

/** `$schema` has chosen the draft already, and Ajv's `$async` would make every check a truthy promise. */
function bodyOf({ $schema, $async, ...body }: JsonObject): JsonObject {
  return body;
}

function describe({ instancePath, keyword, params, message }: ErrorObject, root: Path): Finding {
  const parts = instancePath.split("/").slice(1);
  const at = [
    ...root,
    ...parts.map((part) =>
      /^\d+$/.test(part) ? Number(part) : part.replaceAll("~1", "/").replaceAll("~0", "~"),
    ),
  ];
  const say = (path: Path, cause: string): Finding => ({ path, message: `${formatPath(path)} ${cause}` });
  const extra = params.additionalProperty ?? params.unevaluatedProperty;
  if (keyword === "required") return say([...at, params.missingProperty], "is required");
  if (extra !== undefined) return say([...at, extra], "is not a field of the schema");
  if (keyword === "enum") return say(at, `must be one of ${JSON.stringify(params.allowedValues)}`);
  if (keyword === "const") return say(at, `must be ${JSON.stringify(params.allowedValue)}`);
  return say(at, message ?? `fails "${keyword}"`);
}
