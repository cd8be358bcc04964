import { subjectToken } from "../layout/subject-token.ts";

/**
 * Part of the stored format: subjects and keys carry shard numbers. Fewer shards put more packets
 * in each synced write; sixteen still spreads over as many replicas as one broker cluster can feed.
 */
export const SHARD_COUNT = 16;

/** 32-bit FNV-1a of the UTF-8 bytes. */
export function fnv1a(text: string): number {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(text)) hash = Math.imul(hash ^ byte, 0x01000193);
  return hash >>> 0;
}

/** The shard of a run. It equals the broker's `partition` of the same two tokens, which shards signals. */
export function shardOf(scope: string, run: string): number {
  return fnv1a(subjectToken(scope) + subjectToken(run)) % SHARD_COUNT;
}

export function shardOfAgent(id: string): number {
  return shardOf("agent", id);
}
