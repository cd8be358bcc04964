import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "@weir/tasks";
import { parseReport, type Report } from "./report.ts";
import { TAKEN } from "./send-report.ts";

/** Room for a report's three texts at their longest, fully escaped. */
const LONGEST_REPORT = 512 * 1024;
/** A socket's path is cut silently at 104 bytes on macOS and 108 on Linux. */
const LONGEST_DIRECTORY = 70;

export interface ReportSocket {
  readonly path: string;
  close(): Promise<void>;
}

/** Takes one report a connection, in a directory that only this user may enter. */
export async function openReportSocket(take: (report: Report) => Promise<void>): Promise<ReportSocket> {
  const parent = Buffer.byteLength(tmpdir()) > LONGEST_DIRECTORY ? "/tmp" : tmpdir();
  const directory = await mkdtemp(join(parent, "weir-agent-"));
  const path = join(directory, "socket");
  const open = new Set<Socket>();
  const answer = async (text: string): Promise<void> => take(parseReport(JSON.parse(text)));
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let text = "";
    open.add(socket);
    socket
      .setEncoding("utf8")
      .on("data", (chunk: string) => {
        text += chunk;
        if (text.length > LONGEST_REPORT) socket.destroy();
      })
      .on("end", () =>
        answer(text).then(
          () => socket.end(TAKEN),
          (error: unknown) => socket.end(messageOf(error)),
        ),
      )
      // A reporter that was killed needs no answer.
      .on("error", () => socket.destroy())
      .on("close", () => open.delete(socket));
  });
  await once(server.listen(path), "listening");
  return {
    path,
    async close(): Promise<void> {
      server.close();
      for (const socket of open) socket.destroy();
      await rm(directory, { recursive: true, force: true });
    },
  };
}
