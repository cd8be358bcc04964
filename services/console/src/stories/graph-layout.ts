import { Graph, layout } from "@dagrejs/dagre";

export const NODE = { width: 156, height: 56 };
/** Room for the longest label, so that the graph holds still while its figures change. */
const LABEL = { width: 150, height: 76 };

export interface Point {
  x: number;
  y: number;
}

export interface Topology {
  steps: string[];
  edges: [from: string, to: string][];
}

/** Positions are centres, in the order of the topology. */
export interface Layout {
  width: number;
  height: number;
  nodes: Point[];
  edges: { path: string; label: Point }[];
}

export function layOut({ steps, edges }: Topology): Layout {
  const graph = new Graph();
  graph.setGraph({ rankdir: "LR", nodesep: 28, edgesep: 8, ranksep: 56, marginx: 24, marginy: 16 });
  // By index, since dagre keeps its nodes in plain objects and a step may be called "constructor".
  const idOf = (step: string): string => `n${steps.indexOf(step)}`;
  for (const step of steps) graph.setNode(idOf(step), { ...NODE });
  for (const [from, to] of edges) graph.setEdge(idOf(from), idOf(to), { ...LABEL, labelpos: "c" });
  layout(graph);

  const centreOf = (step: string): Point => graph.node(idOf(step));
  const { width = 0, height = 0 } = graph.graph();
  return {
    width,
    height,
    nodes: steps.map(centreOf),
    edges: edges.map(([from, to]) => {
      const { x, y, points }: Point & { points: Point[] } = graph.edge(idOf(from), idOf(to));
      const start = { x: centreOf(from).x + NODE.width / 2, y: centreOf(from).y };
      const end = { x: centreOf(to).x - NODE.width / 2 - 2, y: centreOf(to).y };
      return { path: curveThrough([start, ...points.slice(1, -1), end]), label: { x, y } };
    }),
  };
}

/** Level at every point, so that an arrow meets its step head on. */
function curveThrough(points: Point[]): string {
  return points
    .map(({ x, y }, index) => {
      const previous = points[index - 1];
      if (!previous) return `M${x},${y}`;
      const middle = (previous.x + x) / 2;
      return `C${middle},${previous.y} ${middle},${y} ${x},${y}`;
    })
    .join(" ");
}
