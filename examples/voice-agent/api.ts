import OpenAI from "openai";

function setting(name: string, meaning: string): string {
  const value = process.env[name]?.trim();
  if (value) return value;
  console.error(`Set ${name} to ${meaning}.`);
  process.exit(1);
}

// Without a base URL the client would send callers' voices to its default host.
const baseURL = setting("OPENAI_BASE_URL", "the address of an OpenAI-compatible API. There is no default");
if (!/^https?:\/\//.test(baseURL) || !URL.canParse(baseURL)) {
  console.error("OPENAI_BASE_URL must be an http or https URL, such as http://127.0.0.1:8000/v1.");
  process.exit(1);
}

export const openai = new OpenAI({
  baseURL,
  apiKey: setting("OPENAI_API_KEY", "the API's key, or to any text if it needs none"),
  // The client's default is ten minutes, and no caller waits that long for an answer to begin.
  timeout: 60_000,
});

export const STT = { model: setting("STT_MODEL", "the name of a speech-to-text model") };
export const LLM = { model: setting("LLM_MODEL", "the name of a chat model that can call tools") };
export const TTS = {
  model: setting("TTS_MODEL", "the name of a text-to-speech model"),
  voice: setting("TTS_VOICE", "one of that model's voices"),
};
