/** Waits for the reader, so that unread output never piles up. False once the reader has gone. */
export function printLine(line: string): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(`${line}\n`, (error) => resolve(!error)));
}
