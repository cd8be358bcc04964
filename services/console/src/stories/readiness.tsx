import type { StoryRun } from "@weir/proto/weir/v1/story_run";
import type { ReactNode } from "react";
import { Badge } from "../parts/layout.tsx";
import { Time } from "../parts/time.tsx";

export function Readiness({ run: { hooks, waitingFor, endTime } }: { run: StoryRun }): ReactNode {
  return (
    <ul className="readiness" aria-label="Readiness hooks">
      {hooks.length === 0 && <li className="muted">No readiness hook has fired.</li>}
      {hooks.map(({ event, step, time }) => (
        <li key={`${event} ${step}`}>
          <Badge tone="good">{event}</Badge> {event === "steprun.ready" && step}{" "}
          <span className="muted">
            <Time at={time} />
          </span>
        </li>
      ))}
      {waitingFor.length > 0 && (
        <li>
          <Badge tone="warn">storyrun.ready</Badge> {endTime ? "never fired, for want of" : "waits for"}{" "}
          <strong>{waitingFor.join(", ")}</strong>
        </li>
      )}
    </ul>
  );
}
