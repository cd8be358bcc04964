import { SHARD_COUNT } from "./shard.ts";

export interface Assignment {
  members: string[];
  /** By shard; empty while a shard is free. */
  owners: string[];
}

/**
 * One member's move towards an even spread: it joins, removes the dead, and takes free shards or
 * gives up its own. It never takes a shard from a living member, so an owner can finish its work first.
 */
export function rebalance(table: Assignment, me: string, dead: ReadonlySet<string>): Assignment {
  const members = [...new Set([...table.members, me])].filter((member) => !dead.has(member));
  const extra = members.indexOf(me) < SHARD_COUNT % members.length ? 1 : 0;
  const owners = Array.from({ length: SHARD_COUNT }, (_, shard) => {
    const owner = table.owners[shard] ?? "";
    return members.includes(owner) ? owner : "";
  });
  let wanted =
    Math.floor(SHARD_COUNT / members.length) + extra - owners.filter((owner) => owner === me).length;
  owners.forEach((owner, shard) => {
    if (wanted > 0 && owner === "") {
      owners[shard] = me;
      wanted--;
    } else if (wanted < 0 && owner === me) {
      owners[shard] = "";
      wanted++;
    }
  });
  return { members, owners };
}
