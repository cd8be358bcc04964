export type { ControlCommand, Directive, DirectiveHandler } from "../engram/control/directive.ts";
export type {
  AudioFrame,
  BinaryFrame,
  EngramContext,
  EngramHandler,
  EngramOutput,
  InboundMessage,
  Message,
  VideoFrame,
} from "../engram/messages/message.ts";
export { WeirError } from "../weir-error.ts";
export { type Microphone, type MicrophoneOptions, openMicrophone } from "./audio/microphone.ts";
export { openSpeaker, type Playable, type Speaker, type SpeakerOptions } from "./audio/speaker.ts";
export { type ConnectOptions, connect } from "./connect.ts";
export type { TokenSource } from "./step-token.ts";
