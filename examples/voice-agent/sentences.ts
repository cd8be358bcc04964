import type { ChatCompletionStreamingRunner } from "openai/resources/chat/completions";

const segmenter = new Intl.Segmenter(undefined, { granularity: "sentence" });

/** Yields each sentence as soon as the next has begun, so that speech starts while the model still writes. */
export async function* sentencesOf(answer: ChatCompletionStreamingRunner): AsyncGenerator<string> {
  let unfinished = "";
  for await (const { choices } of answer) {
    const text = unfinished + (choices[0]?.delta?.content ?? "");
    const sentences = Array.from(segmenter.segment(text), ({ segment }) => segment);
    unfinished = choices[0]?.finish_reason ? "" : (sentences.pop() ?? "");
    yield* sentences.map((sentence) => sentence.trim()).filter(Boolean);
  }
  // The client's iterator hides an error that came between two reads.
  await answer.done();
}
