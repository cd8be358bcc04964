// Two bytes of protobuf can decode to an object of several hundred, so a message is measured before it is decoded.
import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { scanJson } from "@weir/documents/json-scan";
import { DataRequestSchema } from "@weir/proto/transport/v1/connector";
import { CONTAINER_WEIGHT, MAX_VALUES, type Problem, VALUES_LIMIT } from "./bounds.ts";
import { MAX_NESTING } from "./nesting.ts";
import { encodePacket, type Packet } from "./packet.ts";

/** Where the protobuf library stops. */
const MAX_DEPTH = 100;
/** A message field that comes again is merged into the first, and the library copies a Struct to do that. */
const MAX_MERGES = 16;
/** An item with fields of its own, such as a signal, takes about this many times the memory of a number. */
const MESSAGE_WEIGHT = 20;
const CONTAINERS = ["google.protobuf.Struct", "google.protobuf.ListValue"];
/** The most that a packet's metadata and transports count for. */
const PACKET_FIELDS_WEIGHT = 500;

/** More than a largest payload. Text is kept on the heap, where bytes are not, and JSON can take six times its size. */
const MAX_TEXT_MIB = 12;

/** Without the schema, each list or object is weighed as a message, and any string may be a largest checkpoint in base64. */
const JSON_LIMITS = {
  depth: MAX_DEPTH,
  values: MAX_VALUES,
  containerWeight: MESSAGE_WEIGHT,
  stringBytes: 22 * 2 ** 20,
};
const MAX_DIGITS = 500_000;
const LONG_NUMBER = new RegExp(String.raw`"[ +-]*\d{${MAX_DIGITS + 1}}`);

const TOO_DEEP = `it nests more than ${MAX_DEPTH} levels deep, and a payload or inputs may nest ${MAX_NESTING}`;
const TOO_MANY = `it holds ${VALUES_LIMIT}. Send large data as binary, or in several messages`;

const FIXED_WIRE_TYPES = new Map<ScalarType | undefined, WireType>([
  [ScalarType.STRING, WireType.LengthDelimited],
  [ScalarType.BYTES, WireType.LengthDelimited],
  [ScalarType.DOUBLE, WireType.Bit64],
  [ScalarType.FIXED64, WireType.Bit64],
  [ScalarType.SFIXED64, WireType.Bit64],
  [ScalarType.FLOAT, WireType.Bit32],
  [ScalarType.FIXED32, WireType.Bit32],
  [ScalarType.SFIXED32, WireType.Bit32],
]);

/** Why the JSON form of a message is too costly to decode. Its syntax is left to the decoder. */
export function jsonMessageProblem(json: Uint8Array): Problem {
  const flaw = scanJson(json, JSON_LIMITS);
  if (flaw?.kind === "values") return `as JSON, it holds ${VALUES_LIMIT}. Send it as binary protobuf`;
  if (flaw?.kind === "stringBytes") return `it holds a string of more than ${JSON_LIMITS.stringBytes} bytes`;
  if (flaw) return flaw.kind === "depth" ? TOO_DEEP : undefined;
  // A 64-bit number is written as a string, and the time to convert one grows faster than its length.
  const text = Buffer.from(json.buffer, json.byteOffset, json.length);
  return LONG_NUMBER.test(text.toString("latin1"))
    ? `it holds a number of more than ${MAX_DIGITS} digits`
    : undefined;
}

/** Why `bytes` are not a `schema` message, or are too costly to decode. */
export function binaryMessageProblem(schema: DescMessage, bytes: Uint8Array, counted: number = 0): Problem {
  try {
    new MessageScanner(bytes, counted).fields(layoutOf(schema), bytes.length, 1);
    return undefined;
  } catch (error) {
    if (error instanceof Error) return error.message;
    throw error;
  }
}

/** Why the gateway would refuse to decode `packet`. It encodes the packet, so keep it for one with a large payload or inputs. */
export function packetSizeProblem({ payload, inputs }: Pick<Packet, "payload" | "inputs">): Problem {
  return binaryMessageProblem(DataRequestSchema, encodePacket({ payload, inputs }), PACKET_FIELDS_WEIGHT);
}

/** What the walk needs to know of a message's fields, by their numbers. */
type Layout = Map<number, FieldLayout>;

interface FieldLayout {
  name: string;
  wireType: WireType;
  /** What each item counts for, if the field is a list or a map. */
  weight?: number;
  /** Of a message, or of a map's entry. */
  child?: Layout;
  /** The library does not count a map's entry as a level. */
  isMap?: boolean;
  isText?: boolean;
  /** A JSON list or object. */
  isContainer?: boolean;
}

const layouts = new WeakMap<DescMessage, Layout>();

function layoutOf(schema: DescMessage): Layout {
  const known = layouts.get(schema);
  if (known) return known;
  // Stored before it is filled, because a Struct holds Structs.
  const layout: Layout = new Map();
  layouts.set(schema, layout);
  for (const field of schema.fields) layout.set(field.number, fieldLayout(field));
  return layout;
}

function fieldLayout(field: DescField): FieldLayout {
  const { name, message, scalar } = field;
  const value: FieldLayout = message
    ? {
        name,
        wireType: WireType.LengthDelimited,
        child: layoutOf(message),
        isContainer: CONTAINERS.includes(message.typeName),
      }
    : { name, wireType: wireTypeOf(scalar), isText: scalar === ScalarType.STRING };
  if (field.fieldKind === "list")
    return { ...value, weight: message && message.typeName !== "google.protobuf.Value" ? MESSAGE_WEIGHT : 1 };
  if (field.fieldKind !== "map") return value;
  const key = { name, wireType: wireTypeOf(field.mapKey), isText: field.mapKey === ScalarType.STRING };
  const child: Layout = new Map().set(1, key).set(2, value);
  return { name, wireType: WireType.LengthDelimited, weight: 1, child, isMap: true };
}

function wireTypeOf(scalar: ScalarType | undefined): WireType {
  return FIXED_WIRE_TYPES.get(scalar) ?? WireType.Varint;
}

/** One pass over a message, which throws at the first limit that it passes. */
class MessageScanner {
  readonly #reader: BinaryReader;
  #values: number;
  #merges = 0;
  #textBytes = 0;

  constructor(bytes: Uint8Array, counted: number) {
    this.#values = counted;
    this.#reader = new BinaryReader(bytes);
  }

  fields(layout: Layout, end: number, depth: number): void {
    if (depth > MAX_DEPTH) throw new Error(TOO_DEEP);
    const reader = this.#reader;
    const seen: number[] = [];
    while (reader.pos < end) {
      const [number, wireType] = reader.tag();
      const field = layout.get(number);
      if (!field) {
        // The decoder keeps each unknown field. No message here has a group, whose fields would go uncounted.
        if (wireType === WireType.StartGroup) throw new Error(`field ${number} is a group`);
        this.#count(MESSAGE_WEIGHT);
        reader.skip(wireType, number);
        continue;
      }
      if (field.weight) this.#count(field.weight);
      else if (seen.includes(number)) this.#repeat(field);
      else seen.push(number);
      this.#value(field, wireType, depth);
    }
    if (reader.pos > end) throw new Error("a field runs past the end of its message");
  }

  #value(field: FieldLayout, wireType: WireType, depth: number): void {
    const reader = this.#reader;
    if (wireType !== field.wireType) {
      // The decoder trusts the schema over the wire type, so it would read other fields than were counted here.
      if (!field.weight || wireType !== WireType.LengthDelimited)
        throw new Error(`the field ${field.name} has the wrong wire type`);
      // These are packed numbers, each of a byte or more.
      this.#count(reader.bytes().length);
    } else if (field.child) {
      if (field.isContainer) this.#count(CONTAINER_WEIGHT - 1);
      const length = reader.uint32();
      this.fields(field.child, reader.pos + length, field.isMap ? depth : depth + 1);
    } else if (field.isText) {
      this.#textBytes += reader.bytes().length;
      if (this.#textBytes > MAX_TEXT_MIB * 2 ** 20)
        throw new Error(
          `its text passes ${MAX_TEXT_MIB} MiB in the field ${field.name}. Send large data as binary`,
        );
    } else reader.skip(wireType);
  }

  #repeat({ name, child }: FieldLayout): void {
    // Each merge may copy all that came before it.
    this.#count(child ? this.#values + 1 : 1);
    if (child && ++this.#merges > MAX_MERGES)
      throw new Error(`the field ${name} comes more than ${MAX_MERGES} times`);
  }

  #count(values: number): void {
    this.#values += values;
    if (this.#values > MAX_VALUES) throw new Error(TOO_MANY);
  }
}
