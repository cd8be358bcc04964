import { type Directive, type EngramOutput, type InboundMessage, type Weir, WeirError } from "weir";
import { type Codec, openCodec } from "./codec.ts";
import type { MediaStream } from "./media-stream.ts";

/** Starts a run of the Story, and is its step "caller" until either side hangs up. */
export async function bridge(weir: Weir, story: string, name: string, phone: MediaStream): Promise<void> {
  const inputs = await phone.start();
  const codec = await openCodec();
  const run = await weir.runStory(story, { name, inputs });
  const onDirective = ({ type }: Directive): void => {
    if (type === "interrupt") phone.clear();
  };
  try {
    await weir.engram({ run: name, step: "caller", onDirective }, (input, output) => {
      const talking = talk(phone, codec, output);
      // The phone's side decides when the call is over: after a hang-up, nobody is there to hear the rest.
      return Promise.race([talking, hear(phone, codec, input).then(() => talking)]);
    });
  } catch (error) {
    // A run that its caller never reached would keep its workers waiting for two minutes.
    await run.finish();
    throw error;
  }
}

async function talk(phone: MediaStream, codec: Codec, output: EngramOutput): Promise<void> {
  for await (const bytes of phone.audio()) {
    const audio = codec.decode(bytes);
    if (audio.pcm.length > 0) await output.send({ audio }).catch(unlessEnded);
  }
  await output.end().catch(unlessEnded);
}

async function hear(phone: MediaStream, codec: Codec, input: AsyncIterable<InboundMessage>): Promise<void> {
  for await (const message of input) {
    if (message.audio && !message.signal.aborted) phone.play(codec.encode(message.audio));
    message.done();
  }
  phone.endAfterPlaying();
}

/** A run that was ended from outside takes no more audio, but its last words are still to be played. */
function unlessEnded(error: unknown): void {
  if (!(error instanceof WeirError && error.code === "canceled")) throw error;
}
