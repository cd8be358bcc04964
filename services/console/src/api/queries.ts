import { QueryClient } from "@tanstack/react-query";
import { session } from "./session.ts";

/** What is on screen is read again this often, while the tab is visible. */
const REFRESH_MS = 2_000;

export const queries: QueryClient = new QueryClient({
  defaultOptions: {
    // The next refresh is the retry. A gateway on this machine answers even when the browser is offline.
    queries: { refetchInterval: REFRESH_MS, retry: false, networkMode: "always", gcTime: 60_000 },
    mutations: { networkMode: "always", onSettled: () => queries.invalidateQueries() },
  },
});

// What one token read must not be shown to the next.
session.subscribe(() => queries.clear());
