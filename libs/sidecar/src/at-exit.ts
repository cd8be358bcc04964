const actions = new Set<() => void>();

function runAll(): void {
  for (const action of actions) action();
}

/**
 * Runs `action` if this process exits before the returned function is called. All share one listener, because a worker
 * has some for each step and Node warns of more than ten.
 */
export function atExit(action: () => void): () => void {
  if (actions.size === 0) process.on("exit", runAll);
  actions.add(action);
  return () => {
    if (actions.delete(action) && actions.size === 0) process.off("exit", runAll);
  };
}
