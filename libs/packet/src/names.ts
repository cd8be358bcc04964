export const PROTOCOL_VERSION = "1.0.0";

/** On the Data, Control and Process calls. */
export const headerNames = {
  protocol: "bubu-transport-protocol",
  namespace: "storyrun-namespace",
  run: "storyrun-name",
  step: "current-step-id",
  generation: "connector-generation",
  /** Pairs a Data call with its Control call, where one gateway may see two of a step at once. */
  pair: "weir-pair",
  /** The same across a producer's reconnects, so that what it sends again is dropped as a repeat. */
  producer: "weir-producer",
  /** How many of that producer's packets were acknowledged before this call. */
  producerAcked: "weir-producer-acked",
  /** Set by a client that sends step.end when it is through, so that its leaving alone never ends the step. */
  endsStep: "weir-ends-step",
  /** Set by a client that discards interrupted packets itself, and says which of its own it sent before it was told. */
  followsInterrupts: "weir-follows-interrupts",
  /** Set by a client that sends a receipt for each packet that it reads, if the step's binding asks for that. */
  pacesByReading: "weir-paces-by-reading",
  /** The assignment under which a worker connects. */
  assignment: "weir-assignment",
  /** The largest message, whole, that the receiver survives. A larger one is dropped and counted. */
  maxReceiveBytes: "weir-max-receive-bytes",
  /** On the error that ends a call because its run has ended. */
  runPhase: "weir-run-phase",
} as const;

/** In a packet's metadata. */
export const metadataKeys = {
  heartbeat: "bubu-heartbeat",
  /** On the heartbeat packet that follows a step's last input. */
  inputEnded: "weir-input-ended",
  /** "false" on a packet that no interrupt discards. */
  interruptible: "weir-interruptible",
  /** On each packet for a client that follows interrupts: see `PacketStamp`. */
  stamp: "weir-stamp",
  /** On a heartbeat from such a client: the interrupt after which its next packets were sent. */
  interruptHeard: "weir-interrupt-heard",
  /** On a heartbeat from Weir, which stands in for the directive on Process. */
  interrupt: "weir-interrupt",
  kind: "bubu.envelope.kind",
  messageId: "bubu.envelope.message_id",
  timestampMs: "bubu.envelope.timestamp_ms",
} as const;

/** The `custom_action` by which an engram says that it has finished one packet. */
export const RECEIPT_ACTION = "downstream.delivered";

/** The values of `custom_action` by which an engram ends its output or its whole step, and Weir says that it has. */
export const endActions = {
  endOutput: "output.end",
  outputEnded: "output.ended",
  endStep: "step.end",
  stepEnded: "step.ended",
} as const;

/** The values of `custom_action` by which an engram asks for an interrupt and is answered, and is told of one and answers. */
export const interruptActions = {
  request: "interrupt.request",
  done: "interrupt.done",
  notice: "interrupt",
  heard: "interrupt.heard",
} as const;

/** The payload of the HTTP/2 PING with which a gateway tells its clients that it has no broker. A PING holds 8 bytes. */
export const NO_BROKER_PING = "nobroker";
