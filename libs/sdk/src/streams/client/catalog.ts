import type { PageOptions } from "../../paging/page.ts";
import type { StreamRunStatus } from "./stream-run.ts";

export interface StreamSummary {
  name: string;
  /** As workers last registered them. */
  steps: { name: string; signals: string[] }[];
}

export interface ListStreamRunsOptions extends PageOptions {
  /** By default, every stream. */
  stream?: string;
  status?: StreamRunStatus;
}
