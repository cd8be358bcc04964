// The RPC library passes over what it does not know, so that a newer client can call an older server. In a call that was
// written by hand, that would turn a wrong name into an empty payload or the default run.
import { type DescEnum, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { formatPath, isJsonObject, type Json, type JsonObject, type Path } from "@weir/documents";
import { longIntegerIn, longIntegerProblem, parseExactly } from "@weir/documents/long-integers";
import { meantField } from "./meant-field.ts";

/** Each one is compared with every field, and a mistake by hand is among the first. */
const MAX_UNKNOWN_KEYS = 100;
const decoder = new TextDecoder();

/** What the decoder would lose of a message in JSON, whose size has been checked. Its syntax is left to the decoder. */
export function jsonFieldsProblem(schema: DescMessage, bytes: Uint8Array): string | undefined {
  let message: Json;
  try {
    message = parseExactly(decoder.decode(bytes));
  } catch {
    return undefined;
  }
  const problem = messageProblem(schema, message, [], { unknownKeys: 0 });
  const found = longIntegerIn(message);
  return problem ?? (found && isKnownPath(schema, found.path) ? longIntegerProblem(found) : undefined);
}

function messageProblem(
  schema: DescMessage,
  value: Json,
  path: Path,
  seen: { unknownKeys: number },
): string | undefined {
  if (!isJsonObject(value) || isWellKnown(schema)) return undefined;
  for (const [key, member] of Object.entries(value)) {
    const field = fieldNamed(schema, key);
    if (!field) {
      const meant =
        member !== null && ++seen.unknownKeys <= MAX_UNKNOWN_KEYS && meantPlace(schema, value, key);
      if (!meant) continue;
      const name = formatPath([...path, ...meant.map(({ jsonName }) => jsonName)]);
      return `it has no field "${formatPath([...path, key])}". Write "${name}"${formOf(meant.at(-1))}`;
    }
    if (field.fieldKind === "map" || (!field.message && !field.enum)) continue;
    const items = Array.isArray(member) ? member : [member];
    for (const [index, item] of items.entries()) {
      const at = items === member ? [...path, key, index] : [...path, key];
      const problem = field.message
        ? messageProblem(field.message, item, at, seen)
        : enumProblem(field.enum, item, at);
      if (problem) return problem;
    }
  }
  return undefined;
}

/** The missing field that `key` stands in for: beside it, or in a message beside it. */
function meantPlace(schema: DescMessage, value: JsonObject, key: string): DescField[] | undefined {
  const beside = meantAmongMissing(schema, value, key);
  if (beside) return [beside];
  for (const field of schema.fields) {
    const child = valueOfField(value, field);
    if (field.fieldKind !== "message" || isWellKnown(field.message) || !isJsonObject(child)) continue;
    const inside = meantAmongMissing(field.message, child, key);
    if (inside) return [field, inside];
  }
  return undefined;
}

/** A key that resembles a field which is there is only a second copy of it. */
function meantAmongMissing(schema: DescMessage, value: JsonObject, key: string): DescField | undefined {
  const name = meantField(
    key,
    schema.fields.map(({ jsonName }) => jsonName),
  );
  const field = name === undefined ? undefined : fieldNamed(schema, name);
  const rivals = field?.oneof?.fields ?? (field ? [field] : []);
  return rivals.every((each) => (valueOfField(value, each) ?? "") === "") ? field : undefined;
}

/** An unknown name would be read as no value, so that a filter would let everything through. */
function enumProblem(schema: DescEnum | undefined, value: Json, path: Path): string | undefined {
  if (typeof value !== "string" || !schema?.typeName.startsWith("weir.")) return undefined;
  const names = schema.values.map(({ name }) => name);
  return names.includes(value) ? undefined : `${formatPath(path)} must be one of ${names.join(", ")}`;
}

function formOf(field: DescField | undefined): string {
  if (!field?.name.endsWith("_json")) return field?.name.endsWith("_ms") ? ", in milliseconds" : "";
  return field.scalar === ScalarType.BYTES ? ", with the JSON in base64" : ", with the JSON as a string";
}

/** False for a value inside a field that the decoder passes over. */
function isKnownPath(schema: DescMessage, [key, ...rest]: Path): boolean {
  if (key === undefined || isWellKnown(schema)) return true;
  if (typeof key === "number") return isKnownPath(schema, rest);
  const field = fieldNamed(schema, key);
  return (
    field !== undefined && (!field.message || field.fieldKind === "map" || isKnownPath(field.message, rest))
  );
}

function fieldNamed(schema: DescMessage, key: string): DescField | undefined {
  return schema.fields.find(({ name, jsonName }) => key === jsonName || key === name);
}

function valueOfField(value: JsonObject, { name, jsonName }: DescField): Json | undefined {
  return value[jsonName] ?? value[name];
}

/** These have a JSON form of their own, and a Struct's keys are the user's. */
function isWellKnown({ typeName }: DescMessage): boolean {
  return typeName.startsWith("google.protobuf.");
}
