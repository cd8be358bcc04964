import { useMutation } from "@tanstack/react-query";
import type { StreamRunStep } from "@weir/proto/weir/v1/stream";
import { type ReactNode, useRef, useState } from "react";
import { newRequestId, streams } from "../api/clients.ts";
import { Problem } from "../parts/problem.tsx";
import { announce } from "../shell/notice.tsx";
import { pathTo } from "../shell/route.ts";
import { useStreams } from "./definitions.ts";

interface Props {
  stream: string;
  runId: string;
  step: StreamRunStep;
}

/** Sends one of the signals that wake a suspended step. */
export function ResumeForm({ stream, runId, step }: Props): ReactNode {
  const definitions = useStreams().find(({ name }) => name === stream)?.steps;
  const subscribed = definitions?.find(({ name }) => name === step.name)?.signalTypes ?? [];
  const types = step.state?.resumeSignals.length ? step.state.resumeSignals : subscribed;
  const [chosen, setChosen] = useState("");
  const type = types.includes(chosen) ? chosen : (types[0] ?? "");
  const [payload, setPayload] = useState("{}");
  const unconfirmed = useRef<{ content: string; id: string }>(undefined);

  const { mutate, isPending, isSuccess, error } = useMutation({
    async mutationFn(): Promise<void> {
      const payloadJson = new TextEncoder().encode(checkedJson(payload.trim() || "{}"));
      // The same signal keeps its id until it is confirmed, so that a lost answer cannot double it.
      const content = `${type} ${payload}`;
      if (unconfirmed.current?.content !== content) unconfirmed.current = { content, id: newRequestId() };
      await streams.emit({ id: unconfirmed.current.id, signal: { stream, runId, type, payloadJson } });
      unconfirmed.current = undefined;
      announce(`Sent ${type} to ${runId}.`);
    },
  });

  return (
    <form
      className="resume"
      onSubmit={(event) => {
        event.preventDefault();
        mutate();
      }}
    >
      <label>
        Signal
        <select required value={type} onChange={(event) => setChosen(event.target.value)}>
          {types.map((name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
      </label>
      <label>
        Payload (JSON)
        <textarea
          rows={1}
          spellCheck={false}
          value={payload}
          onChange={(event) => setPayload(event.target.value)}
        />
      </label>
      <button type="submit" className="primary" disabled={isPending}>
        Send signal
      </button>
      {error && <Problem error={error} />}
      {isSuccess && (
        <p className="muted">
          Sent. If the step stays suspended, its worker is down or refused the payload: see{" "}
          <a href={pathTo("streams", stream, runId)}>the run's dead letters</a>.
        </p>
      )}
    </form>
  );
}

function checkedJson(text: string): string {
  try {
    JSON.parse(text);
    return text;
  } catch (cause) {
    throw new Error(`The payload is not JSON. ${cause instanceof Error ? cause.message : ""}`, { cause });
  }
}
