import { Weir, type WeirOptions } from "@weir/sdk";
import { readServerFile } from "@weir/sdk/find-server";
import { Option } from "commander";
import { parseName } from "./usage/argument-parsers.ts";

export interface ClientOptions {
  data?: string;
}

export function serverOption(): Option {
  return new Option(
    "--data <dir>",
    "use the `weir dev` that keeps its data here (default: WEIR_URL and WEIR_TOKEN, else the nearest .weir)",
  ).argParser(parseName);
}

export function serverOf({ data }: ClientOptions): WeirOptions {
  if (data === undefined) return {};
  const server = readServerFile(data);
  if (server) return server;
  throw new Error(`No Weir has run in ${data}. Start one with: weir dev --data ${data}`);
}

export async function withClient<T>(server: WeirOptions, work: (weir: Weir) => Promise<T>): Promise<T> {
  const weir = new Weir(server);
  try {
    return await work(weir);
  } finally {
    await weir.close();
  }
}
