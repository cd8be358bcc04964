import type { Socket } from "node:net";

/** With more than this waiting, the sender is no longer read, and so feels the back pressure of a real link. */
const WINDOW_BYTES = 1024 * 1024;

type Segment = Buffer | "end" | "close";

/** One direction of a proxied connection. It passes on bytes, the end and the close in order, each when it is due. */
class Direction {
  readonly #from: Socket;
  readonly #to: Socket;
  #queue: { segment: Segment; readAt: number }[] = [];
  #queuedBytes = 0;
  #state: "open" | "held" | "dead" = "open";
  #delayMs = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(from: Socket, to: Socket) {
    this.#from = from;
    this.#to = to;
    from.on("data", (chunk: Buffer) => this.#add(chunk));
    from.on("end", () => this.#add("end")).on("close", () => this.#add("close"));
    to.on("drain", () => this.#flush()).on("close", () => this.#flush());
  }

  set(held: boolean, delayMs: number): void {
    if (this.#state === "dead") return;
    this.#state = held ? "held" : "open";
    this.#delayMs = delayMs;
    this.#flush();
  }

  abandon(): void {
    this.#state = "dead";
    this.#queue = [];
    this.#queuedBytes = 0;
    this.#flush();
  }

  #add(segment: Segment): void {
    if (this.#state === "dead") return;
    this.#queue.push({ segment, readAt: performance.now() });
    if (typeof segment !== "string") this.#queuedBytes += segment.length;
    this.#flush();
  }

  #flush(): void {
    clearTimeout(this.#timer);
    for (let next = this.#queue[0]; next && this.#state === "open"; next = this.#queue[0]) {
      if (this.#to.writableNeedDrain) break;
      const earlyMs = next.readAt + this.#delayMs - performance.now();
      if (earlyMs > 0) {
        this.#timer = setTimeout(() => this.#flush(), earlyMs).unref();
        break;
      }
      this.#queue.shift();
      this.#send(next.segment);
    }
    if (this.#queuedBytes > WINDOW_BYTES) this.#from.pause();
    else this.#from.resume();
  }

  #send(segment: Segment): void {
    if (segment === "end") this.#to.end();
    else if (segment === "close") this.#to.destroySoon();
    else {
      this.#queuedBytes -= segment.length;
      if (this.#to.writable) this.#to.write(segment);
    }
  }
}

/** A caller's socket (`near`), joined to the proxy's own socket to the server (`far`). */
export class ProxyConnection {
  readonly #requests: Direction;
  readonly #answers: Direction;

  constructor(near: Socket, far: Socket) {
    this.#requests = new Direction(near, far);
    this.#answers = new Direction(far, near);
  }

  set(held: boolean, answerDelayMs: number): void {
    this.#requests.set(held, 0);
    this.#answers.set(held, answerDelayMs);
  }

  abandon(): void {
    this.#requests.abandon();
    this.#answers.abandon();
  }
}
