import type { StepRun, StoryRun } from "@weir/proto/weir/v1/story_run";
import { type ReactNode, useMemo } from "react";
import { shortened } from "../parts/format.ts";
import { layOut, NODE, type Point, type Topology } from "./graph-layout.ts";
import { connectionOf } from "./status.tsx";
import { type Edge, type Figure, figuresOf } from "./traffic.ts";

const LINE_HEIGHT = 15;
/** Of the label's font, which is monospaced. */
const CHARACTER_WIDTH = 6.7;

interface Props {
  run: StoryRun;
  edges: Edge[];
  selected: string | null;
  linkTo(step: string): string;
}

export function RunGraph({ run, edges, selected, linkTo }: Props): ReactNode {
  const topology = JSON.stringify({
    steps: run.steps.map(({ id }) => id),
    edges: edges.map(({ from, to }) => [from, to.id]),
  } satisfies Topology);
  const layout = useMemo(() => layOut(JSON.parse(topology)), [topology]);
  const drawn = edges.map((edge, index) => ({
    key: `${edge.from} ${edge.to.id}`,
    figures: figuresOf(edge, edges.filter(({ to }) => to === edge.to).length),
    flowing: Boolean(edge.perSecond),
    ...layout.edges[index],
  }));
  return (
    <div className="scroll graph">
      <svg width={layout.width} height={layout.height} aria-label="The run's steps and their edges">
        <marker id="arrow" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="5" markerHeight="5" orient="auto">
          <path d="M0,0 L8,4 L0,8 z" />
        </marker>
        {drawn.map(({ key, path, flowing }) => (
          <path key={key} className={flowing ? "edge flowing" : "edge"} d={path} markerEnd="url(#arrow)" />
        ))}
        {drawn.map(({ key, label, figures }) => label && <Label key={key} at={label} figures={figures} />)}
        {run.steps.map((step, index) => (
          <a key={step.id} href={linkTo(step.id)} aria-current={step.id === selected}>
            <Step step={step} run={run} at={layout.nodes[index] ?? { x: 0, y: 0 }} />
          </a>
        ))}
      </svg>
    </div>
  );
}

function Label({ at, figures }: { at: Point; figures: Figure[] }): ReactNode {
  const width = Math.max(...figures.map(({ text }) => text.length)) * CHARACTER_WIDTH + 14;
  const height = figures.length * LINE_HEIGHT + 8;
  return (
    <g className="label" transform={`translate(${at.x} ${at.y - height / 2})`}>
      <rect x={-width / 2} width={width} height={height} rx="6" />
      {figures.map(({ text, tone }, line) => (
        <text key={text} className={tone} y={(line + 1) * LINE_HEIGHT}>
          {text}
        </text>
      ))}
    </g>
  );
}

function Step({ step, run, at }: { step: StepRun; run: StoryRun; at: Point }): ReactNode {
  const { text, tone } = connectionOf(step, run);
  return (
    <g className={`node ${tone}`} transform={`translate(${at.x - NODE.width / 2} ${at.y - NODE.height / 2})`}>
      <title>{`${step.id}: ${text}`}</title>
      <rect {...NODE} rx="10" />
      <text className="name" x="14" y="24">
        {shortened(step.id, 17)}
      </text>
      <circle cx="18" cy="38" r="4" />
      <text className="state" x="28" y="42">
        {shortened(text, 20)}
      </text>
    </g>
  );
}
