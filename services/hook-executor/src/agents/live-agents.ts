import type { Stored } from "@weir/broker";
import type { AgentRecord } from "@weir/proto/weir/v1/agent_record";
import { TaskGroup } from "@weir/tasks";
import type { Executor } from "../executor-context.ts";
import { Agent } from "./live-agent.ts";
import { isThrough } from "./record-transitions.ts";
import type { AgentStore } from "./agent-store.ts";
import { work } from "./handle-agent-events.ts";

/** The agents of one shard that have a lease or work left. The others are in the broker alone. */
export class Roster {
  readonly #executor: Executor;
  readonly #store: AgentStore;
  readonly #group: TaskGroup;
  readonly #cutOff: AbortSignal;
  readonly #members = new Map<string, { agent: Agent; working: TaskGroup }>();

  constructor(executor: Executor, store: AgentStore, group: TaskGroup, cutOff: AbortSignal) {
    this.#executor = executor;
    this.#store = store;
    this.#group = group;
    this.#cutOff = cutOff;
  }

  get agents(): Agent[] {
    return [...this.#members.values()].map(({ agent }) => agent);
  }

  /** Takes an agent in and starts on its hooks, unless it is here already. */
  admit(id: string, stored: Stored<AgentRecord>): Agent {
    const member = this.#members.get(id);
    if (member) return member.agent;
    const agent = new Agent(id, this.#store, stored, (error) => this.#group.fail(error));
    const working = new TaskGroup(this.#group.signal);
    this.#members.set(id, { agent, working });
    this.#group.spawn(() => work(this.#executor, agent, { draining: working.signal, cutOff: this.#cutOff }));
    return agent;
  }

  /** Runs a call on an agent. One that never registered has an empty record. */
  async use<T>(id: string, action: (agent: Agent) => Promise<T>): Promise<T> {
    const agent = this.#members.get(id)?.agent ?? this.admit(id, await this.#store.get(id));
    agent.calls++;
    try {
      return await action(agent);
    } finally {
      agent.calls--;
    }
  }

  dismissFinished(): void {
    for (const [id, { agent, working }] of this.#members) {
      if (agent.calls > 0 || (agent.isReadable && !isThrough(agent.record))) continue;
      working.stop();
      this.#members.delete(id);
    }
  }
}
