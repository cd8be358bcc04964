import type { JsonObject, Scope } from "@weir/template";
import { joinIdOf } from "./join-table.ts";
import { packetScope, valuesOf } from "./packet-scope.ts";
import type { PacketView } from "./packet-view.ts";
import { deliveryTo, dropOnError, type RoutingOutcome, runtimeOf } from "./routing-outcome.ts";
import {
  isPrimitive,
  isWaiting,
  type PlannedStep,
  type RoutingPlan,
  type RoutingRule,
} from "./routing-plan.ts";

/** A packet on its way down the Story's list of steps. */
export interface PacketInTransit {
  view: PacketView;
  sender: PlannedStep;
  /** The primitives that have let it through. */
  passed: readonly PlannedStep[];
  /** It has been offered to every step up to this one. */
  after: PlannedStep;
}

/** Takes branches into a fan-in, and returns all of them if that completes it. */
export type Join = (
  to: PlannedStep,
  id: string,
  branches: ReadonlyMap<string, JsonObject>,
) => Map<string, JsonObject> | undefined;

/**
 * Decides what becomes of a packet at each step that it can reach, once and in the Story's order, until a primitive
 * stops or queues it. It stores nothing: PacketRouter acts on the outcomes.
 */
export function selectTargets(plan: RoutingPlan, start: PacketInTransit, join: Join): RoutingOutcome[] {
  const { sender, view } = start;
  const outcomes: RoutingOutcome[] = [];
  let transit = start;
  let scope = scopeOf(plan, transit);
  let targetsLeft = sender.settings.routing.maxDownstreams;
  // A packet that goes on from a sleep or executeStory step has been offered as a reply already.
  if (start.after === sender) for (const to of sender.repliesTo) outcomes.push(offerReply(start, to, scope));
  for (const to of sender.reach) {
    if (to.index <= start.after.index || !to.sources.some((source) => carries(transit, source))) continue;
    const outcome = dropOnError(to, () => offer(plan, transit, to, scope, join));
    if (outcome.kind === "queued" && targetsLeft-- <= 0)
      outcomes.push({ to, kind: "dropped", reason: "max_downstreams" });
    else outcomes.push(outcome);

    if (outcome.kind === "passed") {
      if (to.step.type === "stop") break;
      transit = { ...transit, passed: [...transit.passed, to] };
      scope = scopeOf(plan, transit);
    }
    if (isWaiting(to.step)) {
      // A packet that the step does not apply to queues too, or it would overtake those that wait.
      const path = [sender, ...transit.passed].map(({ id }) => id);
      outcomes.push({ to, kind: "queued", draft: { packet: view.bytes, path } });
      break;
    }
  }
  return outcomes;
}

/** A reply passes the step's `if` and the sender's routing rules, and no join. */
function offerReply({ sender, view }: PacketInTransit, to: PlannedStep, scope: Scope): RoutingOutcome {
  return dropOnError(to, () =>
    (to.condition?.render(scope) ?? true) && allows(sender.rules, to, scope)
      ? deliveryTo(to, view, scope)
      : { to, kind: "filtered" },
  );
}

export function scopeOf(plan: RoutingPlan, transit: PacketInTransit): Scope {
  return packetScope(plan, transit.view, () => entriesOf(plan, transit));
}

/** The sender's values, and for each primitive passed the same, overlaid by its `runtime`. */
function entriesOf(plan: RoutingPlan, { view, sender, passed }: PacketInTransit): Map<string, JsonObject> {
  const values = valuesOf(view);
  const entries = new Map([[sender.id, values]]);
  for (const primitive of passed) {
    entries.set(primitive.id, {
      ...values,
      ...runtimeOf(
        primitive,
        packetScope(plan, view, () => entries),
      ),
    });
  }
  return entries;
}

function carries({ sender, passed }: PacketInTransit, source: PlannedStep): boolean {
  return source === sender || passed.includes(source);
}

function offer(
  plan: RoutingPlan,
  transit: PacketInTransit,
  to: PlannedStep,
  own: Scope,
  join: Join,
): RoutingOutcome {
  if (to.condition && !to.condition.render(own)) return { to, kind: "filtered" };
  const { view, sender } = transit;
  let scope = own;
  const joinId = to.step.needs.length > 1 && joinIdOf(view.packet);
  if (joinId) {
    const arriving = to.sources.filter((source) => carries(transit, source));
    // A join keeps the values only if something will read them.
    const read = [to.runtime, ...to.sources.flatMap(({ rules }) => rules.map(({ when }) => when))].some(
      (each) => each?.roots.has("steps"),
    );
    const entries = read ? entriesOf(plan, transit) : undefined;
    const branches = join(to, joinId, new Map(arriving.map(({ id }) => [id, entries?.get(id) ?? {}])));
    if (!branches) return { to, kind: "joining" };
    scope = packetScope(plan, view, () => [...(entries ?? []), ...branches]);
  }
  if (!allows(sender.rules, to, scope)) return { to, kind: "filtered" };
  return isPrimitive(to.step) ? { to, kind: "passed" } : deliveryTo(to, view, scope);
}

/** Deny wins. Once there is an allow rule, a step needs one that matches. */
function allows(rules: readonly RoutingRule[], to: PlannedStep, scope: Scope): boolean {
  if (rules.length === 0) return true;
  const matches = ({ targets, when }: RoutingRule): boolean =>
    (targets.length === 0 || targets.includes(to.id)) && (when?.render(scope) ?? true);
  if (rules.some((rule) => !rule.allow && matches(rule))) return false;
  const allowing = rules.filter(({ allow }) => allow);
  return allowing.length === 0 || allowing.some(matches);
}
