import type { Json } from "@weir/documents";
import type { Definition, Story, Stream, Transport } from "./definition.ts";
import type { Reading } from "./manifest.ts";
import { readStory } from "./story/story.ts";
import { readStream } from "./stream.ts";
import { readTransport } from "./transport/transport.ts";

/** Rebuilds a Story from its stored `source`. Throws if that is not a valid Story. */
export function parseStory(source: Json): Story {
  return definitionOf("Story", readStory({ value: source }));
}

/** Rebuilds a Transport from its stored `source`. Throws if that is not a valid Transport. */
export function parseTransport(source: Json): Transport {
  return definitionOf("Transport", readTransport({ value: source }));
}

/** Rebuilds a Stream from its stored `source`. Throws if that is not a valid Stream. */
export function parseStream(source: Json): Stream {
  return definitionOf("Stream", readStream({ value: source }));
}

function definitionOf<T extends Definition>(kind: T["kind"], { definition, errors }: Reading<T>): T {
  if (definition) return definition;
  throw new Error(`invalid ${kind}: ${errors.map(({ message }) => message).join("\n")}`);
}
