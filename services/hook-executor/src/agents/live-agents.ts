import type { Stored } from "@weir/broker";
import type { AgentRecord } from "@weir/proto/weir/v1/agent_record";
import { TaskGroup } from "@weir/tasks";
import type { ExecutorContext } from "../executor-context.ts";
import type { AgentStore } from "./agent-store.ts";
import { handleAgentEvents } from "./handle-agent-events.ts";
import { LiveAgent } from "./live-agent.ts";
import { isFinished } from "./record-transitions.ts";

/**
 * The agents of one shard that are in memory: those with a lease, events left to handle, or a call under way. Each
 * id has at most one `LiveAgent`, and one task that runs its hooks. Other agents are loaded from the broker when a
 * call names them. After a crash, the shard's next owner fills a new set from the stored records.
 */
export class LiveAgents {
  readonly #executor: ExecutorContext;
  readonly #store: AgentStore;
  readonly #group: TaskGroup;
  readonly #cutOff: AbortSignal;
  readonly #entries = new Map<string, { agent: LiveAgent; working: TaskGroup }>();

  constructor(executor: ExecutorContext, store: AgentStore, group: TaskGroup, cutOff: AbortSignal) {
    this.#executor = executor;
    this.#store = store;
    this.#group = group;
    this.#cutOff = cutOff;
  }

  get agents(): LiveAgent[] {
    return [...this.#entries.values()].map(({ agent }) => agent);
  }

  /** Adds an agent and starts the task that runs its hooks, unless it is here already. */
  admit(id: string, stored: Stored<AgentRecord>): LiveAgent {
    const entry = this.#entries.get(id);
    if (entry) return entry.agent;
    const agent = new LiveAgent(id, this.#store, stored, (error) => this.#group.fail(error));
    const working = new TaskGroup(this.#group.signal);
    this.#entries.set(id, { agent, working });
    this.#group.spawn(() =>
      handleAgentEvents(this.#executor, agent, { draining: working.signal, cutOff: this.#cutOff }),
    );
    return agent;
  }

  /** Runs a call on an agent. One that never registered has an empty record. */
  async use<T>(id: string, action: (agent: LiveAgent) => Promise<T>): Promise<T> {
    const agent = this.#entries.get(id)?.agent ?? this.admit(id, await this.#store.get(id));
    agent.calls++;
    try {
      return await action(agent);
    } finally {
      agent.calls--;
    }
  }

  removeFinished(): void {
    for (const [id, { agent, working }] of this.#entries) {
      if (agent.calls > 0 || (agent.isReadable && !isFinished(agent.record))) continue;
      working.stop();
      this.#entries.delete(id);
    }
  }
}
