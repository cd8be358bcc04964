import { Connection } from "./connection.ts";
import { findServer } from "./find-server.ts";

export interface WeirOptions {
  /** The gateway. By default `WEIR_URL`, else the server that `weir dev` runs here. */
  url?: string;
  /** By default `WEIR_TOKEN`, else the token of the server that `weir dev` runs here. */
  token?: string;
}

/** A client of one Weir server. */
export class Weir {
  readonly #connection: Connection;

  constructor(options: WeirOptions = {}) {
    this.#connection = new Connection(findServer(options));
  }

  /** Stops this client's engrams, drains its workers, and closes the connection. */
  close(): Promise<void> {
    return this.#connection.close();
  }
}
