import type { TcpProxy } from "../../launcher/proxy.ts";
import { oneOf, type Random } from "../random.ts";
import {
  brokerLinksOf,
  CLIENT_PROCESSES,
  CLIENTS,
  canFlowWithout,
  gatewayLinkOf,
  linkBetween,
  NODES,
  processesOf,
  RECEIVER,
  RECEIVER_LINK,
  REPLICAS,
  ROUTES,
  SERVICES,
} from "../topology.ts";
import { type Fault, type FaultKind, OUTAGE_MS, SILENCE_MS } from "./fault.ts";

/** The SDK pings after 2 s of silence, and waits 5 s for the answer. */
const SDK_NOTICE_MS = 7_000;

/** Some links, and what is of no use without them. */
type Links = Pick<Fault, "target" | "uses" | "disables">;

function onLinks(links: Links, inject: (proxy: TcpProxy) => void, repair?: (proxy: TcpProxy) => void): Fault {
  return {
    ...links,
    inject: (stage) => stage.proxies(links.uses).map(inject),
    repair: (stage) => repair && stage.proxies(links.uses).map(repair),
  };
}

function blackHole(links: Links): Fault {
  // Agents are cut off for long enough to be taken for lost, and have to come back from that.
  const longMs = links.target === "agent" ? OUTAGE_MS : SILENCE_MS;
  const lengthMs = canFlowWithout(links.disables) ? undefined : longMs;
  return {
    ...onLinks(
      links,
      (proxy) => proxy.hold(),
      (proxy) => proxy.release(),
    ),
    lengthMs,
  };
}

function halfOpen(links: Links): Fault {
  const fault = onLinks(
    links,
    (proxy) => proxy.hold(),
    (proxy) => proxy.abandon(),
  );
  return { ...fault, lengthMs: 1_000, noticeMs: SDK_NOTICE_MS };
}

/** Nothing moves away from a party that is only slow, so recovery counts from the end of the delay. */
function lateAnswers(links: Links, random: Random): Fault {
  const ms = Math.round(500 + 3_000 * random());
  const fault = onLinks(
    links,
    (proxy) => proxy.delay(ms),
    (proxy) => proxy.delay(0),
  );
  return {
    ...fault,
    target: `${links.target} by ${ms} ms`.trim(),
    disables: [],
    blocks: true,
    lengthMs: 6_000,
  };
}

function cut(uses: readonly string[]): Fault {
  return { ...onLinks({ target: "", uses, disables: [] }, (proxy) => proxy.cut()), lengthMs: 0 };
}

function linksOfOne(role: string, linksOf: (name: string) => string[]): (random: Random) => Links {
  return (random) => {
    const name = oneOf(processesOf(role), random);
    return { target: name, uses: linksOf(name), disables: [name] };
  };
}

function routes(target: string, chosen: typeof ROUTES): Links {
  const uses = chosen.map(({ link }) => link);
  return { target, uses, disables: uses };
}

function routesOfOneNode(random: Random): Links {
  const node = oneOf(NODES, random);
  return routes(
    node,
    ROUTES.filter(({ ends }) => ends.includes(node)),
  );
}

const ALL_BROKER_LINKS = REPLICAS.flatMap(brokerLinksOf);

/** Every pair that talks. */
const PAIRS: Record<string, (random: Random) => Links> = {
  ...Object.fromEntries(SERVICES.map((role) => [role, linksOfOne(role, brokerLinksOf)])),
  ...Object.fromEntries(CLIENTS.map((role) => [role, linksOfOne(role, (name) => [gatewayLinkOf(name)])])),
  receiver: () => ({ target: "", uses: [RECEIVER_LINK], disables: [RECEIVER] }),
  broker: () => ({ target: "", uses: ALL_BROKER_LINKS, disables: REPLICAS }),
  nats(random): Links {
    const node = oneOf(NODES, random);
    return { target: node, uses: REPLICAS.map((replica) => linkBetween(replica, node)), disables: [] };
  },
  route(random): Links {
    const route = oneOf(ROUTES, random);
    return routes(route.link, [route]);
  },
};

export const LINK_FAULTS: readonly FaultKind[] = [
  ...Object.entries(PAIRS).flatMap(([pair, choose]): FaultKind[] => [
    [`hole:${pair}`, (random): Fault => blackHole(choose(random))],
    [`half-open:${pair}`, (random): Fault => halfOpen(choose(random))],
    [`delay:${pair}`, (random): Fault => lateAnswers(choose(random), random)],
  ]),
  ["cut:clients", (): Fault => cut(CLIENT_PROCESSES.map(gatewayLinkOf))],
  ["cut:broker", (): Fault => cut(ALL_BROKER_LINKS)],
  ["partition:one", (random): Fault => blackHole(routesOfOneNode(random))],
  [
    "partition:half-open",
    (random): Fault => ({ ...halfOpen(routesOfOneNode(random)), lengthMs: SILENCE_MS }),
  ],
  ["partition:all", (): Fault => ({ ...blackHole(routes("", ROUTES)), mustBeNoticed: true })],
];
