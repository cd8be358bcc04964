import { connect, openMicrophone, openSpeaker, WeirError } from "weir/browser";
import { onCall, onHangUp, showLevel, showReply, showStatus } from "./view.js";

onCall(async () => {
  const microphone = await openMicrophone();
  const speaker = openSpeaker();
  const hangUp = () => {
    microphone.close();
    speaker.close();
  };
  onHangUp(hangUp);
  try {
    const { url, run } = await post("/calls");
    const token = async () => (await post(`/calls/${run}/token`)).token;
    await connect({ url, token }, async (input, output) => {
      showStatus(`Connected, as run ${run}.`);
      const talk = async () => {
        for await (const audio of microphone) {
          showLevel(audio);
          await output.send({ audio });
        }
        await output.end();
      };
      const listen = async () => {
        for await (const message of input) {
          showReply(message);
          await speaker.play(message);
          message.done();
        }
        await speaker.drain();
      };
      await Promise.all([talk().catch(unlessEnded), listen()]);
    });
    showStatus("The call has ended. The terminal says how to approve its summary.");
  } finally {
    hangUp();
  }
});

/**
 * A run that was finished from outside takes no more audio, but its last words are still to be heard.
 * @param {unknown} error
 */
function unlessEnded(error) {
  if (!(error instanceof WeirError && error.code === "canceled")) throw error;
}

/** @param {string} path */
async function post(path) {
  const response = await fetch(path, { method: "POST" });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
