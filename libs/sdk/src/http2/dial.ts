import { connect as connectTcp, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";

/** Starts to open the socket of an HTTP/2 connection. `onResolved` is called once the host's address is known. */
export function dial(url: URL, ca: string | undefined, onResolved: () => void): Socket {
  const host = url.hostname.replace(/^\[|\]$/g, "");
  const secure = url.protocol === "https:";
  const port = Number(url.port || (secure ? 443 : 80));
  const servername = isIP(host) ? undefined : host;
  const socket = secure
    ? connectTls({ host, port, ca, servername, ALPNProtocols: ["h2"] })
    : connectTcp({ host, port });
  if (servername === undefined) onResolved();
  else socket.once("lookup", onResolved).once("connect", onResolved);
  return socket;
}
