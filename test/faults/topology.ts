// The names of a deployment's processes and links, by which faults are planned before anything runs.

export const SHARDED = ["hub-router", "signal-dispatcher", "checkpoint-store", "hook-executor"] as const;
export const SERVICES = ["connector-gateway", ...SHARDED] as const;
/** The clients that have no replica. */
export const SINGLE_CLIENTS = ["producer", "consumer", "emitter", "agent"] as const;
export const CLIENTS = ["worker", "engram-worker", ...SINGLE_CLIENTS] as const;
/** The client that makes the calls. No fault picks it by itself, since it is also the witness of how they end. */
export const CALLER = "caller";
export const NODES: readonly string[] = ["nats-1", "nats-2", "nats-3"];
export const RECEIVER = "receiver";

export function processesOf(role: string): readonly string[] {
  if (role === "nats") return NODES;
  if (role === CALLER) return [role];
  return SINGLE_CLIENTS.some((single) => single === role) ? [role] : [`${role}-1`, `${role}-2`];
}

export const REPLICAS: readonly string[] = SERVICES.flatMap(processesOf);
export const CLIENT_PROCESSES: readonly string[] = [...CLIENTS, CALLER].flatMap(processesOf);

export function linkBetween(one: string, other: string): string {
  return `${one}~${other}`;
}

export function brokerLinksOf(replica: string): string[] {
  return NODES.map((node) => linkBetween(replica, node));
}

export function gatewayLinkOf(client: string): string {
  return linkBetween(client, "gateways");
}

export const RECEIVER_LINK: string = linkBetween("executors", RECEIVER);

/** A route stands for the connections between two nodes, whichever of them dialled. */
export const ROUTES: readonly { link: string; ends: readonly string[] }[] = NODES.flatMap((one, index) =>
  NODES.slice(index + 1).map((other) => ({ link: linkBetween(one, other), ends: [one, other] })),
);

/** Whether every lane could flow while these processes and routes are out of use. */
export function canFlowWithout(disabled: readonly string[]): boolean {
  const works = (name: string): boolean => !disabled.includes(name);
  const hasQuorum = ROUTES.some(({ link, ends }) => works(link) && ends.every(works));
  return (
    hasQuorum && works(RECEIVER) && [...SERVICES, ...CLIENTS].every((role) => processesOf(role).some(works))
  );
}
