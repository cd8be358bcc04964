import { Code, ConnectError } from "@connectrpc/connect";
import { type Broker, call } from "@weir/broker";
import { HookService } from "@weir/proto/weir/v1/hook";

const MAX_CACHED = 10_000;

/**
 * Caches the name under which each agent id was registered, since an agent's token gives its name and its
 * calls give only its id. The executor is asked on a miss, so the cache can be emptied at any time. An
 * unknown id is not cached, because it may be registered next.
 */
export class AgentNameCache {
  readonly #broker: Broker;
  readonly #names = new Map<string, string>();

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** Undefined if no agent has this id. */
  async of(id: string, signal: AbortSignal): Promise<string | undefined> {
    const known = this.#names.get(id);
    if (known !== undefined) return known;
    try {
      const { agent } = await call(this.#broker, HookService.method.getAgent, { agent: id }, { signal });
      if (agent?.id !== id) return undefined;
      if (this.#names.size >= MAX_CACHED) this.#names.clear();
      this.#names.set(id, agent.name);
      return agent.name;
    } catch (error) {
      if (ConnectError.from(error).code === Code.NotFound) return undefined;
      throw error;
    }
  }
}
