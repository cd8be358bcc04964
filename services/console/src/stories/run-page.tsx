import { useQuery } from "@tanstack/react-query";
import type { StoryRun } from "@weir/proto/weir/v1/story_run";
import type { ReactNode } from "react";
import { HookLog } from "../agents/hook-log.tsx";
import { storyRuns } from "../api/clients.ts";
import { Card, PageHeader } from "../parts/layout.tsx";
import { Loaded } from "../parts/problem.tsx";
import { Time } from "../parts/time.tsx";
import { pathTo, useRoute } from "../shell/route.ts";
import { RunGraph } from "./graph.tsx";
import { Packets } from "./packets.tsx";
import { Readiness } from "./readiness.tsx";
import { Phase } from "./status.tsx";
import { StepTable } from "./step-table.tsx";
import { edgesOf, isLoss, type Sample } from "./traffic.ts";

const REFRESH_MS = 1_000;
/** Rates are taken over a few seconds, so that a slow edge does not flicker. */
const RATE_WINDOW_MS = 3_500;

interface Samples {
  now: Sample;
  /** Oldest first. */
  earlier: Sample[];
}

export function StoryRunPage({ namespace, name }: { namespace: string; name: string }): ReactNode {
  const selected = useRoute().parameters.get("step");
  const query = useQuery({
    queryKey: ["story run", namespace, name],
    refetchInterval: REFRESH_MS,
    async queryFn({ signal, client, queryKey }): Promise<Samples> {
      const asked = performance.now();
      const { run } = await storyRuns.getStoryRun({ name: { namespace, name } }, { signal });
      if (!run) throw new Error("The gateway's answer holds no run.");
      const at = (asked + performance.now()) / 2;
      const last = client.getQueryData<Samples>(queryKey);
      const earlier = last ? [...last.earlier, last.now] : [];
      return { now: { run, at }, earlier: earlier.filter((sample) => at - sample.at < RATE_WINDOW_MS) };
    },
  });
  const page = pathTo("stories", namespace, name);
  const linkTo = (step: string): string =>
    step === selected ? page : `${page}?${new URLSearchParams({ step })}`;
  const run = query.data?.now.run;
  const edges = query.data ? edgesOf(query.data.now, query.data.earlier[0]) : [];

  return (
    <>
      <PageHeader title={name} badge={run && <Phase run={run} />}>
        {run ? <Facts run={run} /> : "Story run"}
      </PageHeader>
      <Loaded query={query}>
        {({ now }) => (
          <>
            <Diagnosis run={now.run} flowing={edges.some(({ perSecond }) => perSecond)} />
            <Card
              title="Topology"
              tools={!now.run.endTime && <span className="muted">Choose a step to watch its packets</span>}
            >
              <RunGraph run={now.run} edges={edges} selected={selected} linkTo={linkTo} />
              <Readiness run={now.run} />
            </Card>
            {selected && <Packets key={`${now.run.uid} ${selected}`} run={now.run} step={selected} />}
            <StepTable run={now.run} linkTo={linkTo} />
            <HookLog
              title="Lifecycle hooks"
              owner={{ case: "story", value: { namespace, name: now.run.story } }}
              run={name}
            />
          </>
        )}
      </Loaded>
    </>
  );
}

function Facts({ run }: { run: StoryRun }): ReactNode {
  return (
    <>
      Story {run.name?.namespace}/{run.story} · started <Time at={run.startTime} />
      {run.endTime && (
        <>
          {" "}
          · ended <Time at={run.endTime} />
        </>
      )}
      {run.reason && ` · ${run.reason}`}
    </>
  );
}

/** A healthy run may have a step that is rightly silent, so it takes a loss, or silence everywhere, to warn. */
function Diagnosis({ run: { diagnosis, steps }, flowing }: { run: StoryRun; flowing: boolean }): ReactNode {
  if (diagnosis.length === 0) return null;
  const dropping = steps.some(({ drops }) => drops.some(isLoss));
  return (
    <section className={flowing && !dropping ? "callout busy" : "callout warn"} aria-label="Diagnosis">
      <strong>
        {flowing ? "Packets are flowing, but perhaps not to every step" : "Why packets may not be arriving"}
      </strong>
      <ul>
        {diagnosis.map((sentence) => (
          <li key={sentence}>{sentence}</li>
        ))}
      </ul>
    </section>
  );
}
