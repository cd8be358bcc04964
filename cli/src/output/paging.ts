import type { Page, PageOptions } from "@weir/sdk";
import { type Command, InvalidArgumentError } from "commander";
import { printable, printableJson } from "./printable.ts";

const MAX_LIMIT = 1000;

export interface PagingOptions extends Omit<PageOptions, "signal"> {
  json?: boolean;
}

export function addPaging(command: Command): Command {
  return command
    .option("--limit <n>", `the most to list, up to ${MAX_LIMIT}`, parseLimit, 100)
    .option("--page-token <token>", "go on from where an earlier page ended");
}

/** `none` is said in place of an empty table. Hints go to standard error, so that a pipe gets only rows. */
export function printPage<Item>(
  page: Page<Item>,
  { json, pageToken }: PagingOptions,
  render: (items: readonly Item[]) => string,
  none: string,
): void {
  if (json) {
    console.log(printableJson(page));
    return;
  }
  if (page.items.length > 0) console.log(render(page.items));
  else console.error(pageToken ? "There are no more." : none);
  if (page.nextPageToken)
    console.error(`For the next page, add: --page-token ${printable(page.nextPageToken)}`);
}

function parseLimit(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_LIMIT) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${MAX_LIMIT}.`);
}
