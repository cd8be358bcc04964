import ipaddr from "ipaddr.js";

type Address = ipaddr.IPv4 | ipaddr.IPv6;

export interface GuardOptions {
  /** Whether a hook may call the machine that it runs on, by a loopback address. */
  allowLoopback: boolean;
}

/** The metadata services outside the link-local ranges: Alibaba, Azure, Oracle, and AWS and Google on IPv6. */
const METADATA = [
  "100.100.100.200/32",
  "168.63.129.16/32",
  "192.0.0.192/32",
  "fd00:ec2::/32",
  "fd20:ce::254/128",
].map((range) => ipaddr.parseCIDR(range));

/** IPv6 ranges that lead to an IPv4 address, and the byte at which each holds it. */
const IPV4_CARRIERS = [
  { range: "::ffff:0:0/96", at: 12 },
  { range: "::ffff:0:0:0/96", at: 12 },
  { range: "::/96", at: 12 },
  { range: "64:ff9b::/32", at: 12 },
  { range: "2002::/16", at: 2 },
].map(({ range, at }) => ({ range: ipaddr.parseCIDR(range), at }));

/** Why a hook may not connect to `text`, or undefined if it may. Private ranges are allowed. */
export function refuseAddress(text: string, { allowLoopback }: GuardOptions): string | undefined {
  if (!ipaddr.isValid(text)) return "the host has no IP address";
  const address = destinationOf(ipaddr.parse(text));
  const range = address.range();
  if (range === "linkLocal" || METADATA.some((each) => isIn(address, each))) {
    return "the host is a link-local or cloud metadata address, which a hook never calls";
  }
  if (range === "multicast" || range === "broadcast" || range === "teredo") {
    return `the host is a ${range} address, which a hook never calls`;
  }
  if (allowLoopback || !isLoopback(text)) return undefined;
  return "the host is a loopback address, which a hook calls only under `weir dev`. Use the receiver's network name";
}

/** False for a name. A connection to the all-zero address goes to loopback too. */
export function isLoopback(text: string): boolean {
  if (!ipaddr.isValid(text)) return false;
  const address = destinationOf(ipaddr.parse(text));
  return address.range() === "loopback" || address.toByteArray().every((byte) => byte === 0);
}

function destinationOf(address: Address): Address {
  const carrier = IPV4_CARRIERS.find(({ range }) => isIn(address, range));
  if (!carrier || address.range() === "loopback") return address;
  return ipaddr.fromByteArray(address.toByteArray().slice(carrier.at, carrier.at + 4));
}

function isIn(address: Address, [network, bits]: [Address, number]): boolean {
  return address.kind() === network.kind() && address.match(network, bits);
}
