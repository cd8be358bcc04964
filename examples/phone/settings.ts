export interface Settings {
  story: string;
  authToken: string;
  /** The https origin at which Twilio reaches this server. */
  publicOrigin: string;
  host: string;
  port: number;
}

export function readSettings(env: NodeJS.ProcessEnv): Settings {
  const required = (name: string, meaning: string): string => {
    const value = env[name]?.trim();
    if (!value) throw new Error(`Set ${name} to ${meaning}.`);
    return value;
  };
  const story = required("PHONE_STORY", "the Story that takes each call, such as voice-agent");
  const authToken = required("TWILIO_AUTH_TOKEN", "the auth token of your Twilio account");
  const publicUrl = required("PUBLIC_URL", "the https address at which Twilio reaches this server");
  if (!/^https:\/\/[^/?#@]+\/?$/.test(publicUrl) || !URL.canParse(publicUrl))
    throw new Error("PUBLIC_URL must be an https address with no path, such as https://phone.example.com.");
  const port = env.PORT || "8080";
  if (!/^\d+$/.test(port) || Number(port) > 65_535)
    throw new Error(`PORT must be a number from 0 to 65535, not ${JSON.stringify(port)}.`);
  const publicOrigin = new URL(publicUrl).origin;
  return { story, authToken, publicOrigin, host: env.HOST || "127.0.0.1", port: Number(port) };
}
